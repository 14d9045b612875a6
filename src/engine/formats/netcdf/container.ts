import { unreadable } from '../../../errors.js'
import { classicContainer } from './classic.js'
import { findChunk } from './hdf5/chunk-index.js'
import { findSuperblock, Hdf5File } from './hdf5/file.js'
import { GlobalHeap } from './hdf5/global-heap.js'
import { GroupReader } from './hdf5/groups.js'
import type { Container } from './model.js'
import type { Source } from './source.js'

/** By their first four bytes. Such files are often named .nc. */
const OTHER_FORMATS = new Map([
  ['\x0e\x03\x13\x01', 'an HDF4 file. Give it the extension .hdf'],
  ['PK\x03\x04', 'a zip archive. Give it the extension .zip'],
  ['GRIB', 'a GRIB file. Give it the extension .grib'],
])

/** The contents decide which format a file has, whatever its extension. */
export async function openContainer(source: Source): Promise<Container> {
  const magic = Buffer.from(await source.metadata(0, Math.min(4, source.size))).toString('latin1')
  if (['CDF\x01', 'CDF\x02', 'CDF\x05'].includes(magic)) return classicContainer(source)
  const other = OTHER_FORMATS.get(magic)
  const { superblock } = await source.cached(['superblock'], async () => ({
    superblock: other ? undefined : await findSuperblock(source),
    byteLength: 0,
  }))
  if (!superblock) throw unreadable(`${source.href} is ${other ?? 'not a NetCDF or HDF5 file'}.`)
  const file = () => new Hdf5File(source, superblock)
  return {
    readGroup: (path) => new GroupReader(file()).read(path),
    findChunk: (...chunk) => findChunk(file(), ...chunk),
    heapTexts(elements) {
      const own = file()
      return new GlobalHeap(own).texts(own.fields(elements))
    },
  }
}
