// The XML that accompanies a Planet scene. Elements are found by local name, as each product has its own prefix.

import { DOMParser, type Document, type Element, XMLSerializer } from '@xmldom/xmldom'
import { messageOf, unreadable } from '../../../errors.js'
import { decodeText } from '../../../text.js'
import { bboxOf, type Polygonal, polygonsOf } from '../../geo/geometry.js'
import type { Grid } from '../../geo/grid.js'

const all = (within: Document | Element | undefined, name: string): Element[] => [
  ...(within?.getElementsByTagNameNS('*', name) ?? []),
]
const first = (within: Document | Element | undefined, name: string) => all(within, name)[0]

function setText(element: Element | undefined, text: string | number): void {
  if (element) element.textContent = String(text)
}

export class SceneXml {
  readonly #document: Document

  constructor(bytes: Uint8Array, name: string) {
    const onError = (level: string, message: string) => {
      if (level !== 'warning') throw new Error(message)
    }
    try {
      // The output is UTF-8, whatever the input encoding.
      const text = decodeText(bytes)
        .trimStart()
        .replace(/^(<\?xml[^>]*encoding=["'])[^"']*/, '$1UTF-8')
      this.#document = new DOMParser({ onError }).parseFromString(text, 'text/xml')
    } catch (error) {
      throw unreadable(`${name} is not XML: ${messageOf(error).split('\n')[0]}`)
    }
  }

  /** By band number, from 1. */
  get reflectanceCoefficients(): Map<number, number> {
    const entries = all(this.#document, 'bandSpecificMetadata').map((band) => {
      const numberIn = (name: string) => Number(first(band, name)?.textContent)
      return [numberIn('bandNumber'), numberIn('reflectanceCoefficient')] as const
    })
    return new Map(entries.filter(([, coefficient]) => coefficient > 0))
  }

  /** With the name, size and footprint of a clipped image. `undefined` if the XML has none of these fields. */
  describing(fileName: string, { width, height }: Grid, footprint: Polygonal): Uint8Array | undefined {
    const product = first(this.#document, 'ProductInformation')
    const outline = first(this.#document, 'Footprint')
    if (!product && !outline) return undefined
    setText(first(product, 'fileName'), fileName)
    setText(first(product, 'numRows'), height)
    setText(first(product, 'numColumns'), width)

    const model = first(outline, 'Polygon')
    for (const [outer] of model ? polygonsOf(footprint) : []) {
      const polygon = model!.cloneNode(true) as Element
      setText(first(polygon, 'coordinates'), outer!.map(([x, y]) => `${x},${y}`).join(' '))
      model!.parentNode!.insertBefore(polygon, model!)
    }
    model?.parentNode?.removeChild(model)
    const [west, south, east, north] = bboxOf(footprint)
    setText(first(outline, 'pos'), `${(west + east) / 2} ${(south + north) / 2}`)
    const corners = {
      topLeft: [west, north],
      topRight: [east, north],
      bottomRight: [east, south],
      bottomLeft: [west, south],
    }
    for (const [name, [longitude, latitude]] of Object.entries(corners)) {
      setText(first(first(outline, name), 'longitude'), longitude!)
      setText(first(first(outline, name), 'latitude'), latitude!)
    }
    return Buffer.from(new XMLSerializer().serializeToString(this.#document))
  }
}
