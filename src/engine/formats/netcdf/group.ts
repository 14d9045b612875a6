import { dataTypeOf } from '../../raster/stored-type.js'
import { type Attributes, type CfGroup, unpack } from '../cf/group.js'
import { cfTime, toTimes } from '../cf/time.js'
import { ArrayReader } from './array-reader.js'
import { toSamples, toText } from './cursor.js'
import { decodeDigits } from './digit-dates.js'
import { findCoordinate, isCharacters } from './dimensions.js'
import type { Container, FileArray, FileGroup } from './model.js'
import type { Source } from './source.js'
import { sampleTypeOf, withDecimalPacking } from './values.js'

const MAX_DEPTH = 32

const loadGroup = async (source: Source, container: Container, path: readonly string[]) =>
  (
    await source.cached(['group', path], async () => {
      const group = await container.readGroup(path)
      return { group, byteLength: group?.byteLength ?? 0 }
    })
  ).group

/** One group of a NetCDF or HDF5 file. As CF says, it sees the arrays and attributes of the groups around it too. */
export class NetcdfGroup implements CfGroup {
  readonly wording = { container: 'file', crsRemedy: 'add a CF grid mapping with a crs_wkt' }
  readonly own: FileGroup
  /** Nearest first. */
  readonly neighbours: FileArray[]
  readonly #source: Source
  readonly #container: Container
  readonly #path: readonly string[]
  readonly #chain: FileGroup[]

  static async open(source: Source, container: Container, path: readonly string[]): Promise<NetcdfGroup> {
    if (path.length > MAX_DEPTH) throw new Error(`its groups are nested deeper than ${MAX_DEPTH} levels`)
    const chain: FileGroup[] = []
    for (let depth = 0; depth <= path.length; depth++) {
      const group = await loadGroup(source, container, path.slice(0, depth))
      if (!group) throw new Error(`it has no group /${path.join('/')}`)
      chain.unshift(group)
    }
    return new NetcdfGroup(source, container, path, chain)
  }

  private constructor(source: Source, container: Container, path: readonly string[], chain: FileGroup[]) {
    this.own = chain[0]!
    this.neighbours = chain.flatMap(({ arrays }) => arrays)
    this.#source = source
    this.#container = container
    this.#path = path
    this.#chain = chain
  }

  reader(array: FileArray): ArrayReader {
    return new ArrayReader(this.#source, this.#container, array)
  }

  async attributes(): Promise<Attributes> {
    return Object.fromEntries(
      this.#chain.toReversed().flatMap(({ attributes }) => Object.entries(attributes)),
    )
  }

  /** By name, or by an absolute or relative path. */
  async array(reference: string): Promise<FileArray | undefined> {
    const parts = reference.split('/')
    const name = parts.pop()
    const isWanted = (array: FileArray) => array.name === name
    if (parts.length === 0) return this.neighbours.find(isWanted)
    const path = parts[0] === '' ? [] : [...this.#path]
    for (const part of parts.slice(0, MAX_DEPTH)) {
      if (part === '..') path.pop()
      else if (part !== '' && part !== '.') path.push(part)
    }
    return (await loadGroup(this.#source, this.#container, path))?.arrays.find(isWanted)
  }

  async coordinate(array: FileArray, dimension: number): Promise<FileArray | undefined> {
    return findCoordinate(array, dimension, this.neighbours)
  }

  values(array: FileArray): Promise<Float64Array> {
    return this.#source.cached(['values', array.id], async () => {
      const type = sampleTypeOf(array)
      const samples = toSamples(await this.reader(array).readAll(), type)
      return unpack(Float64Array.from(samples), withDecimalPacking(array))
    })
  }

  async texts(array: FileArray): Promise<string[] | undefined> {
    const { type, shape } = array
    if (type.kind !== 'text' && type.kind !== 'heapText') return undefined
    const bytes = await this.reader(array).readAll()
    if (type.kind === 'heapText') return this.#container.heapTexts!(bytes)
    const size = isCharacters(array) ? (shape[1] ?? 1) : type.size
    return Array.from({ length: shape[0]! }, (_, i) =>
      toText(bytes.subarray(i * size, (i + 1) * size)).trimEnd(),
    )
  }

  times({ attributes }: FileArray, values: Float64Array): number[] {
    return toTimes(values, decodeDigits(attributes, values) ?? cfTime(attributes))
  }

  isFloat32(array: FileArray): boolean {
    return dataTypeOf(sampleTypeOf(array)) === 'float32'
  }
}
