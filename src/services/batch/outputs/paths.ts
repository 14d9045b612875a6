// The paths of results. A template is an href with placeholders for the tile and the file.
import { extensionOf, type FileSpec } from '../../../engine/render/files.js'
import { badRequest } from '../../../errors.js'
import type { ListedTile } from '../planning/plan.js'

const PLACEHOLDERS = /<(\w+)>/g
const OF_A_TILE = /<tile(Name|Id)>/
const KNOWN = ['<requestId>', '<tileName>', '<tileId>', '<outputId>', '<format>']
/** Each Sentinel Hub API has its own names for the placeholders. */
const SYNONYMS: ReadonlyMap<string, string> = new Map([
  ['<taskId>', '<requestId>'],
  ['<REQUEST_ID>', '<requestId>'],
  ['<ID>', '<tileId>'],
  ['<IDENTIFIER>', '<tileName>'],
  ['<OUTPUT>', '<outputId>.<format>'],
])

/** A URL that names only a folder is completed with `usual`. */
export function templateOf(url: string, jobId: string, usual: string): string {
  const given = url.replace(PLACEHOLDERS, (placeholder) => {
    if (KNOWN.includes(placeholder) || SYNONYMS.has(placeholder))
      return SYNONYMS.get(placeholder) ?? placeholder
    throw badRequest(
      `Unknown placeholder ${placeholder}. Available: ${[...KNOWN, ...SYNONYMS.keys()].join(', ')}.`,
    )
  })
  const template = given.replaceAll('<requestId>', jobId)
  if (template.match(PLACEHOLDERS)) return template
  const rest = usual.replace('<requestId>/', template === given ? `${jobId}/` : '')
  return `${template.replace(/\/$/, '')}/${rest}`
}

/** Throws if two results would get the same path. */
export function checkTemplate(template: string, files: readonly FileSpec[], { tiled = true } = {}): void {
  if (tiled && !OF_A_TILE.test(template)) {
    throw badRequest(
      'The path template must contain <tileName> or <tileId> (<IDENTIFIER> or <ID> for statistics).',
    )
  }
  const paths = files.map((file) => hrefOf(template, { number: 0, name: null }, file))
  if (new Set(paths).size < files.length) {
    throw badRequest(
      'Two responses would have the same path. Put <outputId> and <format> in the path template.',
    )
  }
}

export type TileNames = Pick<ListedTile, 'name' | 'number' | 'featureId'>

export const idOf = ({ featureId, number }: TileNames): string => featureId ?? String(number)

export const nameOf = (tile: TileNames): string => tile.name ?? idOf(tile)

/** Control characters, and the folders "." and "..", are percent-encoded. */
const escaped = (name: string) =>
  name
    .replace(/\p{Cc}/gu, encodeURIComponent)
    .replace(/(?<=^|[/\\])\.\.?(?=$|[/\\])/g, (dots) => dots.replaceAll('.', '%2E'))

export function hrefOf(template: string, tile: TileNames, file: FileSpec): string {
  const values: Record<string, string> = {
    tileName: escaped(nameOf(tile)),
    tileId: escaped(idOf(tile)),
    outputId: file.id,
    format: extensionOf(file),
  }
  return template.replace(PLACEHOLDERS, (placeholder, name) => values[name] ?? placeholder)
}

/** The deepest folder that holds all results, ending in a slash. */
export function rootOf(template: string): string {
  const [fixed = ''] = template.split(PLACEHOLDERS)
  return fixed.slice(0, fixed.lastIndexOf('/') + 1)
}

export const STATISTICS_FILE: FileSpec = { id: 'statistics', type: 'application/json' }
