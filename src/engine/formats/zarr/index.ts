import type { CubeFormat } from '../format.js'
import { inspectZarr } from './dataset.js'
import { openZarr } from './reader.js'

export const zarr: CubeFormat = {
  kind: 'cube',
  id: 'zarr',
  name: 'Zarr',
  mediaType: 'application/vnd+zarr',
  mediaTypes: /zarr/i,
  extensions: ['zarr'],
  folderMarkers: ['.zgroup', '.zarray', 'zarr.json'],
  rank: 0,
  inspect: inspectZarr,
  open: openZarr,
}
