// KML. Each placemark is parsed alone, so it also fails alone, and the file never becomes one large tree.
import { DOMParser, type Element } from '@xmldom/xmldom'
import { badRequest, messageOf, unreadable } from '../../errors.js'
import { WGS84 } from '../geo/crs.js'
import { MAX_AREA_VERTICES, type Ring } from '../geo/geometry.js'
import { areaOf, checkVertexCount } from './area.js'
import { checkFeatureCount, type FeatureFile, failedRow, numberOf, type Row } from './feature.js'

const MAX_TAGS = 200_000
/** Comments and CDATA are matched only to be passed over. */
const MARKUP =
  /<!--.*?(?:-->|$)|<!\[CDATA\[.*?(?:\]\]>|$)|<!ENTITY|<(\/?)(?:[\w.-]+:)?(Placemark|kml)(?=[\s/>])[^<>]*>/gs

/** In a KMZ, the first file may only link to the others. */
export function readKml(text: string, { inArchive }: { inArchive: boolean }): FeatureFile {
  const placemarks = placemarksOf(text)
  if (placemarks.length === 0 && !inArchive)
    throw unreadable('The KML has no placemark. Network links are not followed.')
  return {
    *rows() {
      for (const [index, placemark] of placemarks.entries()) yield rowOf(placemark, index + 1)
    },
  }
}

function placemarksOf(text: string): string[] {
  const placemarks: string[] = []
  let start: number | undefined
  let root: 'absent' | 'open' | 'closed' = 'absent'
  for (const { 0: tag, 1: closing, 2: name, index } of text.matchAll(MARKUP)) {
    if (tag === '<!ENTITY') throw unreadable('It declares XML entities, which are not read.')
    if (!name) continue
    if (start !== undefined)
      placemarks.push(text.slice(start, closing && name !== 'kml' ? index + tag.length : index))
    start = name === 'Placemark' && !closing ? index : undefined
    if (name === 'kml') root = closing ? 'closed' : 'open'
    checkFeatureCount(placemarks.length)
  }
  if (root === 'open' || start !== undefined) throw unreadable('The KML ends too early.')
  if (root === 'absent' && placemarks.length === 0) throw unreadable('It is XML, but not KML.')
  return placemarks
}

function parse(placemark: string): Element {
  if (placemark.split('<', MAX_TAGS + 2).length > MAX_TAGS + 1)
    throw new Error(`it has more than ${MAX_TAGS} tags`)
  // The prefixes were declared outside the placemark, and only local names matter.
  const prefixes = [...placemark.matchAll(/[<\s]([\w.-]{1,40}):/g)].map(([, prefix]) => prefix!)
  const xmlns = Object.fromEntries(
    prefixes.filter((prefix) => !prefix.startsWith('xml')).map((prefix) => [prefix, 'urn:kml']),
  )
  // A bare & or an HTML entity in a description is common, and leaves the structure whole.
  const onError = (level: string, message: string) => {
    if (level !== 'warning' && !/^entity/i.test(message)) throw new Error(message)
  }
  return new DOMParser({ xmlns, onError, locator: false }).parseFromString(placemark, 'text/xml')
    .documentElement!
}

const all = (parent: Element, name: string): Element[] => [...parent.getElementsByTagNameNS('*', name)]

const textOf = (element: Element | undefined) => element?.textContent?.trim()

function rowOf(text: string, key: number): Row {
  try {
    return rowOfElement(parse(text), key)
  } catch (error) {
    return failedRow(key, badRequest(`Placemark ${key} is not valid XML: ${messageOf(error).split('\n')[0]}`))
  }
}

function rowOfElement(placemark: Element, key: number): Row {
  const columns = [
    ...all(placemark, 'Data').map((data) => [data.getAttribute('name'), textOf(all(data, 'value')[0])]),
    ...all(placemark, 'SimpleData').map((data) => [data.getAttribute('name'), textOf(data)]),
  ]
  return {
    key,
    ownId: placemark.getAttribute('id'),
    label: textOf(all(placemark, 'name').find(({ parentNode }) => parentNode === placemark)),
    columns: Object.fromEntries(columns),
    shape: () => ({ area: areaOf(all(placemark, 'Polygon').map(ringsOf)), crs: WGS84 }),
  }
}

/** Google Earth puts several holes in one innerBoundaryIs. */
const ringsOf = (polygon: Element): Ring[] =>
  ['outerBoundaryIs', 'innerBoundaryIs']
    .flatMap((name) => all(polygon, name))
    .flatMap((boundary) => all(boundary, 'coordinates'))
    .map(ringOf)

function ringOf(coordinates: Element): Ring {
  const text = (textOf(coordinates) ?? '').replace(/\s+/g, ' ').replace(/ ?, ?/g, ',')
  const tuples = text === '' ? [] : text.split(' ', MAX_AREA_VERTICES + 1)
  checkVertexCount(tuples.length)
  return tuples.map((tuple) => {
    const [x, y, ...rest] = tuple.split(',', 4)
    // A fourth number means decimal commas, or tuples without a space between them.
    if (rest.length > 1)
      throw badRequest(`"${tuple.slice(0, 80)}" is not a longitude, a latitude and a height.`)
    return [numberOf(x), numberOf(y)]
  })
}
