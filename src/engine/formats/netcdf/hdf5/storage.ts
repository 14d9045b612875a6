// The messages that say how a dataset's values are stored.
import { toSamples, toText } from '../cursor.js'
import type { Chunked, ElementType, Filter, Layout } from '../model.js'
import type { Fields, Hdf5File } from './file.js'
import type { ObjectHeader } from './object-header.js'

const CLASSES = { compact: 0, contiguous: 1, chunked: 2 }
/** From type 1, each with the bytes of its parameters, which the index's own header repeats. */
const INDEXES = [
  ['single', 0],
  ['implicit', 0],
  ['fixedArray', 1],
  ['extensibleArray', 5],
  ['btree2', 6],
] as const
const MAX_FILTERS = 32

const unsupported = (reason: string): Layout => ({ kind: 'unsupported', reason })

export function parseLayout(file: Hdf5File, header: ObjectHeader, extent: Chunked['extent']): Layout {
  if (header.has('externalFiles')) return unsupported('its values are in other files')
  const fields = header.require('layout')
  const version = fields.uint(1)
  if (version > 5) return unsupported(`its HDF5 layout has version ${version}, which is too new`)
  const oldRank = version < 3 ? fields.uint(1) : 0
  const kind = fields.uint(1)
  if (version < 3) fields.skip(5)
  if (kind === CLASSES.contiguous) return { kind: 'contiguous', address: fields.optionalAddress() }
  if (kind === CLASSES.compact) {
    const size = version < 3 ? fields.skip(4 * oldRank).uint(4) : fields.uint(2)
    return { kind: 'compact', bytes: new Uint8Array(fields.bytes(size)) }
  }
  if (kind !== CLASSES.chunked)
    return unsupported('it is a virtual dataset, whose values are in other datasets')

  function sizes(length: number, size: number): number[] {
    // The last is the size of an element.
    const shape = Array.from({ length }, () => fields.uint(size)).slice(0, -1)
    if (shape.length === extent.shape.length && !shape.includes(0)) return shape
    throw file.damaged(`the dataset at byte ${header.address} has an invalid chunk shape`)
  }
  const filters = parseFilters(file, header.find('filters'))
  const common = { kind: 'chunked', extent, filters, filtersEdges: true } as const
  if (version < 4) {
    const [rank, address] = [version < 3 ? oldRank : fields.uint(1), fields.optionalAddress()]
    return { ...common, index: 'btree1', address, chunkShape: sizes(rank, 4) }
  }
  const flags = fields.uint(1)
  const chunkShape = sizes(fields.uint(1), fields.uint(1))
  const [index, parameterBytes = 0] = INDEXES[fields.uint(1) - 1] ?? []
  if (!index) return unsupported('its kind of chunk index is unknown')
  const single =
    index === 'single' && flags & 2 ? { length: fields.length(), skipped: fields.uint(4) } : undefined
  const address = fields.skip(parameterBytes).optionalAddress()
  return { ...common, index, address, chunkShape, single, filtersEdges: !(flags & 1) }
}

function parseFilters(file: Hdf5File, fields: Fields | undefined): Filter[] {
  if (!fields) return []
  const [version, length] = [fields.uint(1), fields.uint(1)]
  if (length > MAX_FILTERS) throw file.damaged(`a dataset claims ${length} filters`)
  if (version === 1) fields.skip(6)
  return Array.from({ length }, () => {
    const id = fields.uint(2)
    const nameSize = version === 1 || id >= 256 ? fields.uint(2) : 0
    const count = fields.skip(2).uint(2)
    const name = toText(fields.bytes(nameSize))
    const parameters = Array.from({ length: count }, () => fields.uint(4))
    if (version === 1) fields.skip(4 * (count % 2))
    return { id, name, parameters }
  })
}

export function parseFill(header: ObjectHeader, type: ElementType): number | undefined {
  const current = header.find('fill')
  const isDefined = current && (current.uint(1) < 3 ? current.skip(2).uint(1) : current.uint(1) & 32)
  const fields = current ? isDefined && current : header.find('oldFill')
  if (!fields || type.kind !== 'number' || fields.uint(4) !== type.size) return undefined
  return toSamples(fields.bytes(type.size), type.number)[0]
}
