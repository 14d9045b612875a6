import { SwathError } from '../../../errors.js'
import { element, OWS, tag, xmlResponse } from './xml.js'

/** An error with one of OGC's exception codes. */
export const ogcError = (code: string, field: string, message: string, status = 400): SwathError =>
  new SwathError(status, code, message, { details: { field } })

const isOgcCode = (code: string) => /[a-z]/.test(code)
const fieldOf = ({ details }: SwathError) => (typeof details?.field === 'string' ? details.field : undefined)

const WMS_CODES: Record<string, string> = {
  layer: 'LayerNotDefined',
  time: 'InvalidDimensionValue',
  format: 'InvalidFormat',
  info_format: 'InvalidFormat',
}

export function wmsException(error: SwathError, legacy: boolean): Response {
  const code = isOgcCode(error.code) ? error.code : WMS_CODES[fieldOf(error) ?? '']
  const report = element(
    'ServiceExceptionReport',
    legacy ? { version: '1.1.1' } : { version: '1.3.0', xmlns: 'http://www.opengis.net/ogc' },
    element('ServiceException', { code }, error.message),
  )
  return xmlResponse(report, legacy ? 'application/vnd.ogc.se_xml' : 'text/xml', error.status)
}

export function wmtsException(error: SwathError): Response {
  const locator = fieldOf(error)
  const missing = error.message.includes(`${locator}: is required`)
  const general = !locator ? 'NoApplicableCode' : missing ? 'MissingParameterValue' : 'InvalidParameterValue'
  const exceptionCode = isOgcCode(error.code) ? error.code : general
  const exception = element('Exception', { exceptionCode, locator }, tag('ExceptionText', error.message))
  const report = element('ExceptionReport', { xmlns: OWS, version: '1.0.0' }, exception)
  return xmlResponse(report, 'text/xml', error.status)
}
