import { badRequest } from '../../errors.js'
import { parseJson, textOf } from '../../platform/http/body.js'
import { decodeText } from '../../text.js'

export const JSON_OR_FORM = ['application/json', 'multipart/form-data']

/** Reads JSON, or a form with the JSON in `request` and the unescaped script in `evalscript`. */
export function jsonOrForm(join: (request: Record<string, unknown>, evalscript: string) => unknown) {
  return async (bytes: Buffer, contentType: string): Promise<unknown> => {
    if (!/^multipart\/form-data/i.test(contentType)) return parseJson(textOf(bytes))
    const form = await new Response(bytes, { headers: { 'content-type': contentType } })
      .formData()
      .catch(() => {
        throw badRequest('The request body is not valid multipart/form-data.')
      })
    const field = async (name: string) => {
      const part = form.get(name)
      return part instanceof Blob ? decodeText(Buffer.from(await part.arrayBuffer())) : part
    }
    const [json, evalscript] = await Promise.all([field('request'), field('evalscript')])
    if (json === null) throw badRequest('The form has no part called "request".')
    const request = parseJson(json.replace(/^\uFEFF/, ''), 'The part "request"')
    return evalscript === null ? request : join(Object(request), evalscript)
  }
}
