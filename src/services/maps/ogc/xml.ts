/** Markup, as opposed to text, which is escaped wherever it goes. */
export interface Xml {
  markup: string
}

type Attributes = Record<string, string | number | undefined>
type Content = Xml | string | number | false | undefined | Content[]

/** XML 1.0 has no way to write control characters or half a surrogate pair. */
const UNWRITABLE = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu

export const escaped = (text: string | number): string =>
  String(text)
    .replace(UNWRITABLE, '')
    .replace(/[<>&"']/g, (character) => `&#${character.charCodeAt(0)};`)

function markupOf(content: Content): string {
  if (content === false || content === undefined) return ''
  if (Array.isArray(content)) return content.map(markupOf).join('')
  return typeof content === 'object' ? content.markup : escaped(content)
}

export function element(name: string, attributes: Attributes, ...content: Content[]): Xml {
  const written = Object.entries(attributes).map(([key, value]) =>
    value === undefined ? '' : ` ${key}="${escaped(value)}"`,
  )
  const inner = markupOf(content)
  return { markup: `<${name}${written.join('')}${inner ? `>${inner}</${name}>` : '/>'}\n` }
}

/** An element without attributes. */
export const tag = (name: string, ...content: Content[]): Xml => element(name, {}, ...content)

export const XLINK = 'http://www.w3.org/1999/xlink'
export const OWS = 'http://www.opengis.net/ows/1.1'

export function xmlResponse({ markup }: Xml, type = 'text/xml', status = 200): Response {
  const headers = { 'content-type': type, 'cache-control': 'private, no-cache' }
  return new Response(`<?xml version="1.0" encoding="UTF-8"?>\n${markup}`, { status, headers })
}
