import { toLonLat } from 'ol/proj.js'
import { path } from '../api.js'
import { Close, Empty, formatNumber, Loaded } from '../controls.js'
import { processRequest } from '../requests.js'
import { useResource } from '../resource.js'
import { type Store, useStore } from '../store.js'
import type { Bbox } from '../types.js'
import { queryOf } from '../view.js'

type Info = { features: { properties: Record<string, number | null> }[] }

const isOutput = (name: string) => /^out\d+$/.test(name)

/** Requests an area of one metre, so the values are at full resolution at any zoom. */
async function valuesAt({ api, collectionId, layer, selection, script, point }: Store, signal: AbortSignal) {
  const [x = 0, y = 0] = point.value ?? []
  const bbox: Bbox = [x - 0.5, y - 0.5, x + 0.5, y + 0.5]
  const query = new URLSearchParams({
    ...{ request: 'GetFeatureInfo', layers: layer.value?.id ?? '', ...queryOf(selection.value) },
    ...{ bbox: bbox.join(), width: '1', height: '1', i: '0', j: '0' },
  })
  const evalscript = script.running.value
  const frame = { bbox, width: 1, height: 1 }
  const body =
    evalscript && processRequest({ ...script.renderRequest(), evalscript }, frame, 'application/json')
  const [info, own] = await Promise.all([
    api.json<Info>(`${path`/ogc/wms/${collectionId.value ?? ''}`}?${query}`, { signal }),
    body ? api.json<number[][][]>('/api/v1/process', { body, signal }) : undefined,
  ])
  const values = Object.entries(info.features[0]?.properties ?? {}).filter(([name]) => name !== 'layer')
  return {
    bands: values.filter(([name]) => !isOutput(name)),
    output: own?.flat(2) ?? values.filter(([name]) => isOutput(name)).map(([, value]) => value),
  }
}

export function PixelCard() {
  const store = useStore()
  const values = useResource((signal) =>
    store.point.value && store.layer.value ? valuesAt(store, signal) : undefined,
  )
  const [longitude = 0, latitude = 0] = toLonLat(store.point.value ?? [0, 0])
  const commonName = (band: string) => store.shown.value?.bands.find(({ name }) => name === band)?.commonName
  return (
    <aside class="card pixel" aria-label="Pixel values">
      <div class="row spread">
        <h2>{`${latitude.toFixed(5)}, ${longitude.toFixed(5)}`}</h2>
        <Close onClick={() => (store.point.value = undefined)} />
      </div>
      <Loaded from={values}>
        {({ bands, output }) =>
          bands.length === 0 ? (
            <Empty>There is no data here.</Empty>
          ) : (
            <table>
              {bands.map(([name, value]) => (
                <tr key={name}>
                  <th>
                    {name} <small>{commonName(name) !== name && commonName(name)}</small>
                  </th>
                  <td>{value === null ? '–' : formatNumber(value)}</td>
                </tr>
              ))}
              <tr class="output">
                <th>Output</th>
                <td>{output.join(', ')}</td>
              </tr>
            </table>
          )
        }
      </Loaded>
    </aside>
  )
}
