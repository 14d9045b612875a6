import type { Geometry, Position } from 'geojson'
import type { Tokens } from './tokens.js'

/** How many lists enclose the positions of each type. */
export const NESTING = {
  Point: 0,
  MultiPoint: 1,
  LineString: 1,
  MultiLineString: 2,
  Polygon: 2,
  MultiPolygon: 3,
} as const

type SimpleType = keyof typeof NESTING
type Coordinates = Position | Coordinates[]

const TYPES = Object.keys(NESTING) as SimpleType[]

export function atGeometry(tokens: Tokens): boolean {
  const named = tokens.at('geometrycollection') || TYPES.some((type) => tokens.at(type.toLowerCase()))
  return named && (tokens.at('(', 1) || tokens.at('z', 1))
}

export function readGeometry(tokens: Tokens): Geometry {
  if (!tokens.accept('geometrycollection')) return readSimple(tokens)
  tokens.accept('z')
  return { type: 'GeometryCollection', geometries: tokens.list(() => readSimple(tokens)) }
}

function readSimple(tokens: Tokens): Geometry {
  const type = TYPES.find((name) => tokens.accept(name.toLowerCase()))
  if (!type) throw tokens.expected('a point, a line or a polygon')
  tokens.accept('z')
  if (type === 'Point') return { type, coordinates: readPoint(tokens) }
  if (type === 'MultiPoint') {
    return { type, coordinates: tokens.list(() => (tokens.at('(') ? readPoint : readPosition)(tokens)) }
  }
  const read = (depth: number): Coordinates =>
    depth === 0 ? readPosition(tokens) : tokens.list(() => read(depth - 1))
  return { type, coordinates: read(NESTING[type]) } as Geometry
}

function readPoint(tokens: Tokens): Position {
  tokens.expect('(')
  const position = readPosition(tokens)
  tokens.expect(')')
  return position
}

function readPosition(tokens: Tokens): Position {
  const position = [readCoordinate(tokens), readCoordinate(tokens)]
  return tokens.at(',') || tokens.at(')') ? position : [...position, readCoordinate(tokens)]
}

export function readCoordinate(tokens: Tokens): number {
  const sign = tokens.accept('-', '+') === '-' ? -1 : 1
  if (tokens.peek().kind !== 'number') throw tokens.expected('a coordinate')
  return sign * Number(tokens.next().text)
}

export function printGeometry(geometry: Geometry): string {
  const list = (parts: string[]) => `(${parts.join(', ')})`
  const print = (part: Coordinates): string =>
    typeof part[0] === 'number' ? part.join(' ') : list((part as Coordinates[]).map(print))
  const name = geometry.type.toUpperCase()
  if (geometry.type === 'GeometryCollection') return name + list(geometry.geometries.map(printGeometry))
  if (geometry.type === 'Point') return name + print([geometry.coordinates])
  if (geometry.type === 'MultiPoint') return name + print(geometry.coordinates.map((point) => [point]))
  return name + print(geometry.coordinates)
}
