import type { CubeFormat } from '../format.js'
import { inspectNetcdf } from './inspect.js'
import { openNetcdf } from './reader.js'

/** NetCDF-4 is HDF5, so the two formats differ only in their names. */
const common = {
  kind: 'cube',
  rank: 2,
  needsVariable: true,
  inspect: inspectNetcdf,
  open: openNetcdf,
} as const

export const netcdf: CubeFormat = {
  ...common,
  id: 'netcdf',
  name: 'NetCDF',
  mediaType: 'application/netcdf',
  mediaTypes: /netcdf/i,
  extensions: ['nc', 'nc3', 'nc4', 'netcdf'],
}

export const hdf5: CubeFormat = {
  ...common,
  id: 'hdf5',
  name: 'HDF5',
  mediaType: 'application/x-hdf5',
  mediaTypes: /hdf5/i,
  extensions: ['h5', 'hdf5', 'he5'],
}
