import { type ImageFileFormat, imageFileFormat } from '../image-file.js'
import { tiffReader } from './reader.js'

export const tiff: ImageFileFormat = {
  id: 'tiff',
  name: 'GeoTIFF',
  mediaType: 'image/tiff; application=geotiff',
  mediaTypes: /^image\/(vnd\.stac\.)?(geo)?tiff|^image\/x\.geotiff/i,
  extensions: ['tif', 'tiff', 'gtif', 'gtiff', 'geotif', 'geotiff', 'cog'],
  rank: 0,
  ...imageFileFormat(tiffReader),
}
