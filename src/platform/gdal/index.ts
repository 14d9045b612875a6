export { COPIES, copiesOfBucket, copiesOfFile, copyFolderOf, copyOfImage, IMAGE_COPY } from './copy-paths.js'
export { type Environment, findGdal, type Gdal, type MissingGdal } from './installation.js'
export { GdalFailure, type Program, runGdal } from './run.js'
