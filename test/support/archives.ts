import { zipSync } from 'fflate'
import { tarOf } from '../../src/platform/archive/tar.js'

const bytesOf = (files) => Object.entries(files).map(([name, content]) => [name, Buffer.from(content)])

/** Each takes the files by path. */
export const ARCHIVES = {
  'stored.zip': (files) => Buffer.from(zipSync(Object.fromEntries(bytesOf(files)), { level: 0 })),
  'deflated.zip': (files) => Buffer.from(zipSync(Object.fromEntries(bytesOf(files)), { level: 1 })),
  'plain.tar': (files) =>
    Buffer.concat(tarOf(bytesOf(files).map(([name, bytes]) => ({ name, bytes: [bytes] })))),
}
