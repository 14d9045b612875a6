// The files that test/fixtures/make.py wrote with GDAL and zarr-python.
import { readFileSync } from 'node:fs'

export const fixture = (path) => readFileSync(new URL(`../fixtures/${path}`, import.meta.url))

/** The files of a Zarr store by path, from an uncompressed ZIP archive. */
export function zarrFixture(name) {
  const archive = fixture(`zarr/${name}.zip`)
  const files = {}
  for (let at = 0; archive.readUInt32LE(at) === 0x04034b50; ) {
    const nameEnd = at + 30 + archive.readUInt16LE(at + 26)
    const start = nameEnd + archive.readUInt16LE(at + 28)
    const end = start + archive.readUInt32LE(at + 18)
    files[archive.toString('utf8', at + 30, nameEnd)] = archive.subarray(start, end)
    at = end
  }
  return files
}

/** Files in memory, by href, that record the href and the size of each read. */
export function memoryFiles(contents) {
  const versions = new Map()
  const reads = []
  const sizes = []
  const open = (href) => ({
    href,
    async read(offset, length) {
      reads.push(href)
      const file = contents[href]
      if (!file) return undefined
      if (!versions.has(file)) versions.set(file, String(versions.size))
      const bytes = file.subarray(offset).subarray(0, length)
      sizes.push(bytes.length)
      return { bytes: Uint8Array.from(bytes), size: file.length, version: versions.get(file) }
    },
  })
  return { reads, sizes, open }
}
