import { FILE_TYPES, type FileSpec, type MediaType, USERDATA } from '../../engine/render/files.js'
import { badRequest, SwathError } from '../../errors.js'
import type { Responses } from './schemas.js'

const BUNDLES = ['application/x-tar', 'application/tar', 'multipart/mixed'] as const
export type Bundle = (typeof BUNDLES)[number]

export const MEDIA_TYPES = [...FILE_TYPES, ...BUNDLES]

const isMediaType = (type: string): type is MediaType => FILE_TYPES.includes(type as MediaType)
export const bareMediaType = (type: string) =>
  type.replace(/;.*/s, '').trim().toLowerCase().replace('image/jpg', 'image/jpeg')

/** The files that `output.responses` asks for. By default, the output `default` as PNG. */
export function filesOf(responses: Responses | null | undefined): FileSpec[] {
  const wanted: Responses = responses?.length ? responses : [{}]
  const files = wanted.map(({ identifier, format }): FileSpec => {
    const id = identifier ?? 'default'
    const type = bareMediaType(format?.type ?? (id === USERDATA ? 'application/json' : 'image/png'))
    if (!isMediaType(type)) {
      throw badRequest(`Unknown format "${format?.type}". Available: ${FILE_TYPES.join(', ')}.`)
    }
    if (id === USERDATA && type !== 'application/json')
      throw badRequest('userdata can only be application/json.')
    return { id, type, quality: format?.quality ?? undefined }
  })
  const repeated = files.find(
    (file, i) => files.findIndex(({ id, type }) => id === file.id && type === file.type) < i,
  )
  if (repeated) throw badRequest(`The response "${repeated.id}" is requested twice as ${repeated.type}.`)
  return files
}

/** The types of an Accept header, the most preferred first. */
function accepted(header: string): string[] {
  return header
    .split(',')
    .map((range) => ({ type: bareMediaType(range), weight: Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1) }))
    .filter(({ weight }) => weight > 0)
    .sort((a, b) => b.weight - a.weight)
    .map(({ type }) => type)
}

/**
 * Accept overrides a single response's format, unless it also allows that format: many HTTP libraries send
 * JSON and a wildcard by default. Several responses go in a tar unless multipart is asked for.
 */
export function negotiate(
  responses: Responses | null | undefined,
  header: string | undefined,
): { files: FileSpec[]; bundle?: Bundle } {
  const files = filesOf(responses)
  const types = accepted(header || '*/*')
  const bundle = types.find((type): type is Bundle => BUNDLES.includes(type as Bundle))
  const allows = (type: string) =>
    types.some((range) => [type, '*/*', type.replace(/\/.*/, '/*')].includes(range))
  const [only, second] = files
  if (!only || second) {
    if (bundle || allows('application/x-tar')) return { files, bundle: bundle ?? 'application/x-tar' }
    throw badRequest(`Several responses need an Accept header of ${BUNDLES.join(', ')}.`)
  }
  if (bundle && !types.includes(only.type)) return { files, bundle }
  if (allows(only.type)) return { files }
  const type = types.find(isMediaType)
  if (type === 'application/json' && !responses?.length) return { files: [{ id: USERDATA, type }] }
  if (type && only.id !== USERDATA) return { files: [{ ...only, type }] }
  const available = only.id === USERDATA ? [only.type, ...BUNDLES] : MEDIA_TYPES
  throw new SwathError(406, 'COMMON_NOT_ACCEPTABLE', `Accept must allow one of ${available.join(', ')}.`)
}
