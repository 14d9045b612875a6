// The errors that image formats have in common.
import { unreadable } from '../../errors.js'

export const damagedImage = (href: string, reason: string) =>
  unreadable(`${href} is damaged: ${reason}. Copy or write it again.`)

export const unsupported = (href: string, what: string) =>
  unreadable(`${href} has ${what}, which Swath does not read. Convert it with gdal_translate -of COG.`)
