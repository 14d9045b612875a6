// The record of a conversion is a file beside the copies. It is written last, so they are complete if it exists.
import { text } from 'node:stream/consumers'
import type { Store } from '../../../platform/storage/index.js'
import type { Conversion } from '../../catalog/index.js'

export const RECORD = 'conversion.json'

export interface ConversionRecord {
  source: string
  /** The version that was used. Another one may succeed where this one failed. */
  gdal: string
  conversion: Conversion
}

export async function loadRecord(store: Store, folder: string): Promise<ConversionRecord | undefined> {
  const stream = await store.stream(folder + RECORD)
  const json = stream && (await text(stream))
  try {
    return json ? JSON.parse(json) : undefined
  } catch {
    return undefined
  }
}

export const saveRecord = (store: Store, folder: string, record: ConversionRecord): Promise<void> =>
  store.write(folder + RECORD, Buffer.from(JSON.stringify(record)), 'application/json')
