// Reads an HDF5 group as NetCDF-4 sees it: datasets are variables, and dimension scales are dimensions.
import pMap from 'p-map'
import type { FileArray, FileGroup } from '../model.js'
import { readAttributes } from './attributes.js'
import type { Hdf5File } from './file.js'
import { GlobalHeap } from './global-heap.js'
import { type Link, readLinks } from './links.js'
import { ObjectHeader } from './object-header.js'
import { parseFill, parseLayout } from './storage.js'
import { parseDataspace, parseDatatype } from './types.js'

const MAX_SOFT_LINKS = 16
const PARALLEL_OBJECTS = 16
/** NetCDF-4's mark on a variable that has the name of a dimension and is not its coordinate. */
const NOT_COORDINATE = /^_nc4_non_coord_/

/** NetCDF-4 writes an empty dataset for a dimension that has no coordinate. */
const isBareDimension = ({ attributes }: FileArray) =>
  String(attributes.NAME).startsWith('This is a netCDF dimension but not')

function memoized<T>(load: (address: number) => Promise<T>): (address: number) => Promise<T> {
  const known = new Map<number, Promise<T>>()
  return (address) => known.get(address) ?? known.set(address, load(address)).get(address)!
}

export class GroupReader {
  readonly #file: Hdf5File
  readonly #heap: GlobalHeap
  /** By address, for the members of the groups that were opened. */
  readonly #names = new Map<number, string>()
  readonly #header = memoized((address) => ObjectHeader.read(this.#file, address))
  readonly #dataset = memoized((address) => this.#readDataset(address))
  readonly #links = memoized(async (address) => {
    const links = await readLinks(this.#file, await this.#header(address))
    for (const [name, link] of links) if (typeof link === 'number') this.#names.set(link, name)
    return links
  })

  constructor(file: Hdf5File) {
    this.#file = file
    this.#heap = new GlobalHeap(file)
  }

  async read(path: readonly string[]): Promise<FileGroup | undefined> {
    const chain = [this.#file.superblock.root]
    for (const name of path) {
      const link = (await this.#links(chain.at(-1)!)).get(name)
      if (typeof link !== 'number') return undefined
      chain.push(link)
    }
    const address = chain.at(-1)!
    const { attributes } = await readAttributes(this.#file, this.#heap, await this.#header(address))
    const group: FileGroup = { attributes, arrays: [], groups: [], skipped: new Map(), byteLength: 0 }
    const add = async ([name, link]: [string, Link]) => {
      const target = await this.#follow(address, link, { left: MAX_SOFT_LINKS })
      if (target === undefined) {
        group.skipped.set(name, link === undefined ? 'it is a link to another file' : 'it is a broken link')
        return
      }
      const dataset = await this.#dataset(target)
      if (dataset) {
        if (!isBareDimension(dataset)) group.arrays.push(await this.#withDimensions(dataset, name))
      } else if (target === link && !chain.includes(target)) {
        // A soft link would only repeat a group, and a link to a parent would never end.
        const header = await this.#header(target)
        if (header.has('symbolTable') || header.has('linkInfo')) group.groups.push(name)
      }
    }
    await pMap(await this.#links(address), add, { concurrency: PARALLEL_OBJECTS })
    group.groups.sort()
    return { ...group, byteLength: 4 * this.#file.used }
  }

  async #follow(group: number, link: Link, hops: { left: number }): Promise<number | undefined> {
    if (typeof link !== 'string') return link
    if (hops.left-- <= 0) return undefined
    let at: number | undefined = link.startsWith('/') ? this.#file.superblock.root : group
    for (const name of link.split('/').filter((part) => part !== '' && part !== '.')) {
      this.#file.charge(0)
      if (at !== undefined) at = await this.#follow(at, (await this.#links(at)).get(name), hops)
    }
    return at
  }

  async #readDataset(address: number): Promise<FileArray | undefined> {
    const header = await this.#header(address)
    const extent = header.has('layout') && parseDataspace(this.#file, header.require('dataspace'))
    if (!extent) return undefined
    const type = parseDatatype(await header.datatype())
    return {
      ...(await readAttributes(this.#file, this.#heap, header)),
      id: address,
      name: '',
      shape: extent.shape,
      dimensions: undefined,
      type,
      layout: parseLayout(this.#file, header, extent),
      fill: parseFill(header, type),
    }
  }

  async #withDimensions(dataset: FileArray, name: string): Promise<FileArray> {
    const { DIMENSION_LIST: list, CLASS: kind } = dataset.attributes
    const { layout } = dataset
    const scales = await pMap(dataset.shape, async (_, i) => {
      const address: unknown = Array.isArray(list) ? list[i] : undefined
      const scale = typeof address === 'number' ? await this.#dataset(address) : undefined
      if (!scale) return undefined
      return {
        ...scale,
        name: this.#names.get(scale.id) ?? String(scale.attributes.NAME || `scale${scale.id}`),
      }
    })
    // A scale is the coordinate of its own first dimension.
    const dimensions = scales.map(
      (scale, i) => scale?.name ?? (kind === 'DIMENSION_SCALE' && i === 0 ? name : ''),
    )
    // Along an unlimited dimension, a variable ends where it was last written. The rest holds its fill value.
    const grows = (i: number) => layout.kind === 'chunked' && layout.extent.maxShape[i] === Infinity
    return {
      ...dataset,
      name: name.replace(NOT_COORDINATE, ''),
      shape: dataset.shape.map((length, i) => Math.max(length, (grows(i) && scales[i]?.shape[0]) || 0)),
      dimensions,
      scales: scales.map((scale) => (scale && !isBareDimension(scale) ? scale : undefined)),
    }
  }
}
