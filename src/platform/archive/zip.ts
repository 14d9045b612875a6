import { Readable } from 'node:stream'
import { ZipFile } from 'yazl'
import type { ByteSink } from '../../engine/files.js'

export interface ZipEntry {
  name: string
  size: number
  /** Called just before the entry is written, so only one file is open at a time. */
  open(): Promise<Readable>
}

const COMPRESSED = /\.(tiff?|jp2|jpe?g|png|webp|zip|gz)$/i

export const zipEntryOf = (name: string, bytes: Uint8Array): ZipEntry => ({
  name,
  size: bytes.length,
  open: async () => Readable.from([bytes]),
})

/** Streams a zip archive. It uses Zip64 if the size requires it. */
export async function writeZip(
  entries: readonly ZipEntry[],
  sink: ByteSink,
  mtime = new Date(),
): Promise<void> {
  const zip = new ZipFile()
  const output = zip.outputStream as Readable
  let current: Readable | undefined
  const fail = (error: Error) => output.destroy(error)
  zip.on('error', fail)
  for (const { name, size, open } of entries) {
    zip.addReadStreamLazy(name, { size, mtime, compress: !COMPRESSED.test(name) }, (give) => {
      open().then((stream) => {
        current = stream.on('error', fail)
        give(null, stream)
      }, fail)
    })
  }
  zip.end()
  try {
    for await (const bytes of output) await sink(bytes)
  } finally {
    current?.destroy()
  }
}
