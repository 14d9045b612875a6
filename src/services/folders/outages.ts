import { isTransient } from '../../errors.js'
import type { Store } from '../../platform/storage/index.js'
import type { SourceFiles } from '../catalog/index.js'

/** A scan reports any file that it cannot read as damaged. This also collects the errors that are not the file's fault. */
export function noticingOutages(store: Store): { files: SourceFiles; outages: unknown[] } {
  const outages: unknown[] = []
  function notice(error: unknown): never {
    if (isTransient(error)) outages.push(error)
    throw error
  }
  async function* watched<T>(values: AsyncIterable<T>): AsyncGenerator<T> {
    try {
      yield* values
    } catch (error) {
      notice(error)
    }
  }
  const files: SourceFiles = {
    open(href) {
      const file = store.open(href)
      return { href, read: (offset, length) => file.read(offset, length).catch(notice) }
    },
    list: (prefix, options) => watched(store.list(prefix, options)),
    inBucket: (location, preferred) => store.inBucket(location, preferred),
    stat: (href) => store.stat(href).catch(notice),
    async stream(href) {
      const stream = await store.stream(href).catch(notice)
      return stream && watched<Buffer>(stream)
    },
  }
  return { files, outages }
}
