// The formats that GDAL converts. A file's first bytes decide which driver may open it, not its name.
import type { ConvertedFile } from '../../catalog/index.js'
import { convertGrib } from './grib.js'
import { findGribStart, MAX_GAP_BYTES } from './grib-messages.js'
import { convertHdf4 } from './hdf4.js'
import { Unconvertible } from './unconvertible.js'
import type { Workspace } from './workspace.js'

export type Converted = Omit<ConvertedFile, 'folder' | 'mediaType'>

export interface ConvertedFormat {
  name: string
  mediaType: string
  driver: string
  convert(work: Workspace, fileName: string): Promise<Converted>
}

export const HEAD_BYTES = MAX_GAP_BYTES

const GRIB: ConvertedFormat = {
  name: 'GRIB',
  mediaType: 'application/wmo-grib',
  driver: 'GRIB',
  convert: convertGrib,
}

const HDF4: ConvertedFormat = {
  name: 'HDF4',
  mediaType: 'application/x-hdf',
  driver: 'HDF4',
  convert: convertHdf4,
}

/** Throws if the file is neither GRIB nor HDF4. */
export function formatOfBytes(head: Buffer): ConvertedFormat {
  const startsWith = (signature: string) => head.toString('latin1', 0, signature.length) === signature
  if (startsWith('\x0e\x03\x13\x01')) return HDF4
  if (startsWith('\x89HDF')) throw new Unconvertible('It is an HDF5 file.', 'Give it the extension .h5.')
  if (startsWith('CDF')) throw new Unconvertible('It is a NetCDF file.', 'Give it the extension .nc.')
  if (findGribStart(head) >= 0) return GRIB
  throw new Unconvertible(
    'It is neither a GRIB nor an HDF4 file.',
    'Download it again, or give it the extension of its format.',
  )
}
