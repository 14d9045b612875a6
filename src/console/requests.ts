// Process requests, and the code that sends them from elsewhere.
import { ROOT } from './api.js'
import type { Bbox } from './types.js'
import { dataFilterOf, type Selection } from './view.js'

export const WEB_MERCATOR = 'http://www.opengis.net/def/crs/EPSG/0/3857'

/** A rectangle of pixels in Web Mercator. */
export interface OutputGrid {
  bbox: Bbox
  width: number
  height: number
}

export interface RenderRequest {
  collection: string
  selection: Selection
  evalscript: string
}

export function processRequest(
  renderRequest: RenderRequest,
  { bbox, width, height }: OutputGrid,
  type = 'image/png',
) {
  return {
    input: {
      bounds: { bbox, properties: { crs: WEB_MERCATOR } },
      data: [{ type: renderRequest.collection, dataFilter: dataFilterOf(renderRequest.selection) }],
    },
    output: { width, height, responses: [{ identifier: 'default', format: { type } }] },
    evalscript: renderRequest.evalscript,
  }
}

export type ProcessRequest = ReturnType<typeof processRequest>

const shellQuoted = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`

// Neither snippet contains a secret: they read the same variables as `swath` commands.
export const asCurl = (
  request: ProcessRequest,
): string => `TOKEN=$(curl -s ${shellQuoted(`${ROOT}/oauth/token`)} -d grant_type=client_credentials \\
  -u "$SWATH_CLIENT_ID:$SWATH_CLIENT_SECRET" | cut -d '"' -f 4)

curl --fail-with-body ${shellQuoted(`${ROOT}/api/v1/process`)} -o swath.tif \\
  -H "Authorization: Bearer $TOKEN" -H 'Content-Type: application/json' \\
  -d ${shellQuoted(JSON.stringify(request, null, 2))}
`

/** A request holds only strings, numbers, lists and objects, which JSON and Python write alike. */
export const asPython = ({ evalscript, ...request }: ProcessRequest): string => `import os
from pathlib import Path

import requests

url = ${JSON.stringify(ROOT)}
evalscript = """\\
${evalscript.replace(/\\|"(?="|$)/g, '\\$&')}"""
request = ${JSON.stringify(request, null, 4)}

login = requests.post(
    f"{url}/oauth/token",
    data={"grant_type": "client_credentials"},
    auth=(os.environ["SWATH_CLIENT_ID"], os.environ["SWATH_CLIENT_SECRET"]),
)
login.raise_for_status()
reply = requests.post(
    f"{url}/api/v1/process",
    json={**request, "evalscript": evalscript},
    headers={"Authorization": f"Bearer {login.json()['access_token']}"},
)
assert reply.ok, reply.text
Path("swath.tif").write_bytes(reply.content)
`
