// From the text in the editor to the script that the map runs.
import { computed, effect, type ReadonlySignal, signal } from '@preact/signals'
import { type Api, path } from '../api.js'
import { type OutputGrid, processRequest, type RenderRequest } from '../requests.js'
import { pause, resource } from '../resource.js'
import type { CollectionLayers, Layer, Output, ScriptError } from '../types.js'
import type { Selection, View } from '../view.js'

/** The last script written or approved in this tab. It needs no approval after a reload. */
const TRUSTED = 'swath.script'
const TYPING_MS = 400
const TRIAL_SIDE = 32

interface Sources {
  api: Api
  view: ReadonlySignal<View>
  change(changes: Partial<View>): void
  shown: ReadonlySignal<CollectionLayers | undefined>
  layer: ReadonlySignal<Layer | undefined>
  selection: ReadonlySignal<Selection>
  viewport: ReadonlySignal<OutputGrid | undefined>
}

export const isDrawable = ({ bands, dataType }: Output): boolean => bands <= 4 && dataType === 'uint8'

export function createScript({ api, view, change, shown, layer, selection, viewport }: Sources) {
  const trusted = signal(sessionStorage.getItem(TRUSTED))
  const custom = computed(() => view.value.script)
  const awaitsConsent = computed(() => custom.value !== '' && custom.value !== trusted.value)
  const collection = computed(() => shown.value?.collection)
  const layerId = computed(() => layer.value?.id)
  const placed = computed(() => viewport.value !== undefined)

  const ofLayer = resource((signal) => {
    if (!collection.value || !layerId.value) return undefined
    const target = path`/api/v1/maps/${collection.value}/${layerId.value}`
    return api.json<{ evalscript: string }>(target, { signal })
  })
  const text = computed(() => custom.value || ofLayer.value.value?.evalscript || '')

  /** A trial on a few pixels reports an error once, instead of once for each map tile. */
  const trial = resource((signal) => {
    const frame = placed.value && viewport.peek()
    if (!custom.value || awaitsConsent.value || !api.loggedIn.value || !collection.value || !frame)
      return undefined
    const evalscript = custom.value
    const renderRequest = { collection: collection.value, selection: selection.value, evalscript }
    const body = processRequest(renderRequest, { bbox: frame.bbox, width: TRIAL_SIDE, height: TRIAL_SIDE })
    return pause(TYPING_MS, signal)
      .then(() =>
        api.json<{ error?: ScriptError; output?: Output }>('/api/v1/layers/check', { body, signal }),
      )
      .then((result) => ({ ...result, evalscript }))
  })

  /** The map keeps the last script that worked while the next is being written. */
  const running = signal<string>()
  effect(() => {
    const { value, loading } = trial.value
    if (!loading && value?.output && isDrawable(value.output)) running.value = value.evalscript
    if (!custom.value || !api.loggedIn.value) running.value = undefined
  })

  return {
    custom,
    text,
    awaitsConsent,
    trial,
    running,
    /** What the editor holds, over the scenes that are selected. */
    renderRequest: (): RenderRequest => ({
      collection: collection.value ?? '',
      selection: selection.value,
      evalscript: text.value,
    }),
    /** Sets a script that the user has written, selected or approved. */
    adopt(script: string) {
      sessionStorage.setItem(TRUSTED, script)
      trusted.value = script
      change({ script })
    },
  }
}
