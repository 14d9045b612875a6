import type { Convert } from '../../services/catalog/index.js'
import type { Client } from '../commands/client.js'

/** Conversion by a running server, for `swath import`. */
export const serverConverter = (_client: Client): Convert | undefined => undefined
