// Reading the XML that GDAL writes. Like GDAL, these functions ignore the case of names.
import type { Element } from '@xmldom/xmldom'
import { messageOf, unreadable } from '../../errors.js'
import { decodeText } from '../../text.js'
import type { StoredFile } from '../files.js'
import { readExisting, replaced } from '../raster/ranges.js'

export type { Element }

/** Holds nearly every such file, and shows the size of a larger one before it is fetched. */
const FIRST_READ = 256 * 1024

export async function loadText(file: StoredFile, maxBytes: number) {
  const first = await readExisting(file, 0, FIRST_READ)
  if (first.size > maxBytes)
    throw unreadable(`${file.href} is larger than the limit of ${maxBytes / 1024} KiB.`)
  const { bytes, version } = first.size > FIRST_READ ? await readExisting(file, 0, first.size) : first
  if (version !== first.version) throw replaced(file.href)
  const declared = /^<\?xml[^>]*encoding=["']([\w-]+)/.exec(Buffer.from(bytes.subarray(0, 100)).toString())
  try {
    return { text: decodeText(bytes, declared?.[1]).trim(), version }
  } catch (error) {
    throw unreadable(`${file.href} cannot be read. ${messageOf(error)}`)
  }
}

/** Undefined if the text is not well-formed. Entities that a document declares are never expanded. */
export async function parseXml(text: string): Promise<Element | undefined> {
  const { DOMParser } = await import('@xmldom/xmldom')
  try {
    const onError = (level: string, message: string) => {
      if (level !== 'warning') throw new Error(message)
    }
    const parser = new DOMParser({ onError, locator: false })
    return parser.parseFromString(text, 'text/xml').documentElement ?? undefined
  } catch {
    return undefined
  }
}

export const isNamed = (element: Element, name: string): boolean =>
  element.nodeName.toLowerCase() === name.toLowerCase()

/** With a name, only those that have it. */
export function childrenOf(parent: Element | undefined, name?: string): Element[] {
  const children: Element[] = []
  for (let node = parent?.firstChild; node; node = node.nextSibling) {
    if (node.nodeType === node.ELEMENT_NODE && (!name || isNamed(node as Element, name)))
      children.push(node as Element)
  }
  return children
}

export const childOf = (parent: Element | undefined, name: string): Element | undefined =>
  childrenOf(parent, name)[0]

/** Undefined if it is empty. */
export function ownText(element: Element | undefined): string | undefined {
  let text = ''
  for (let node = element?.firstChild; node; node = node.nextSibling) {
    if (node.nodeType === node.TEXT_NODE || node.nodeType === node.CDATA_SECTION_NODE) text += node.nodeValue
  }
  return text.trim() || undefined
}

/** GDAL accepts a value as an attribute or as a child. */
export function fieldOf(element: Element | undefined, name: string): string | undefined {
  for (const attribute of element?.attributes ?? []) {
    if (attribute.name.toLowerCase() === name.toLowerCase()) return attribute.value.trim()
  }
  return ownText(childOf(element, name))
}
