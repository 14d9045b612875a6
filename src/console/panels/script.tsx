import { useState } from 'preact/hooks'
import { Action, copy, FormDialog, NeedsLogin, Problem } from '../controls.js'
import { asCurl, asPython, processRequest } from '../requests.js'
import { useResource } from '../resource.js'
import { Editor } from '../script/editor.js'
import { isDrawable } from '../script/state.js'
import { type Store, useStore, type Viewport } from '../store.js'
import type { Layer } from '../types.js'
import { dataFilterOf } from '../view.js'

/** An example's second line is a comment that names it. */
const titleOf = (example: string) => example.split('\n')[1]?.replace('// ', '')

function Examples() {
  const { api, shown, script } = useStore()
  const all = useResource((signal) => api.json<string[]>('/console/examples.json', { signal }))
  const known = new Set(shown.value?.bands.map(({ name }) => name))
  const examples = (all.value ?? []).filter((text) =>
    text.match(/\bB\d[\dA]\b/g)?.every((band) => known.has(band)),
  )
  if (examples.length === 0) return null
  return (
    <select aria-label="Examples" value="" onChange={(event) => script.adopt(event.currentTarget.value)}>
      <option value="" disabled>
        Examples…
      </option>
      {examples.map((example) => (
        <option key={example} value={example}>
          {titleOf(example)}
        </option>
      ))}
    </select>
  )
}

function RunScriptPrompt() {
  const { script, change } = useStore()
  return (
    <div class="consent" role="alert">
      <p>
        This script is from the link and has not run yet. Read it first, because it will use your processing
        units.
      </p>
      <div class="row">
        <button type="button" class="primary" onClick={() => script.adopt(script.custom.value)}>
          Run this script
        </button>
        <button type="button" onClick={() => change({ script: '' })}>
          Discard
        </button>
      </div>
    </div>
  )
}

function Status() {
  const { api, script } = useStore()
  const { value, error, loading } = script.trial.value
  if (script.awaitsConsent.value) return <RunScriptPrompt />
  if (!api.loggedIn.value) return <NeedsLogin to="edit and run scripts" />
  const problem = error ?? value?.error?.message
  if (problem) return <Problem>{problem}</Problem>
  const output = value?.output
  let message = 'Edit the script, and the map follows. Ctrl+Space lists the bands.'
  if (output) {
    const shape = `${output.bands} × ${output.dataType.toUpperCase()}`
    message = isDrawable(output)
      ? `Live on the map: ${shape}.`
      : `The map shows 1 to 4 bands of AUTO or UINT8. Download a GeoTIFF to get these ${shape}.`
  }
  return (
    <p class={`status ${loading ? 'busy' : output ? 'live' : ''}`} role="status">
      {loading ? 'Running…' : message}
    </p>
  )
}

function SaveDialog({ onClose }: { onClose(): void }) {
  const { api, script, change, revision, notice } = useStore()
  async function submit(fields: Record<string, string | undefined>) {
    const { collection, evalscript, selection } = script.renderRequest()
    const dataFilter = dataFilterOf(selection)
    const body = { title: fields.title, public: 'public' in fields, collection, evalscript, dataFilter }
    const { id, title } = await api.json<Layer>('/api/v1/layers', { body })
    revision.value++
    change({ layer: id, script: '', tab: 'Layers' })
    notice.value = `Saved “${title}”.`
  }
  return (
    <FormDialog title="Save as a layer" verb="Save" submit={submit} onClose={onClose}>
      <p>A layer keeps this script with the dates and filters that are set, for GIS tools and web maps.</p>
      <label>
        Title <input name="title" required maxLength={200} />
      </label>
      <label class="check">
        <input type="checkbox" name="public" /> Public: anyone with its URL can see its images
      </label>
    </FormDialog>
  )
}

function requestOf({ script, viewport }: Store) {
  const { bbox, width, height } = viewport.value as Viewport
  const rounded = bbox.map((metres) => Number(metres.toFixed(2))) as typeof bbox
  return processRequest(script.renderRequest(), { bbox: rounded, width, height }, 'image/tiff')
}

async function download(store: Store): Promise<undefined> {
  const href = URL.createObjectURL(await store.api.blob('/api/v1/process', { body: requestOf(store) }))
  Object.assign(document.createElement('a'), { href, download: `${store.collectionId.value}.tif` }).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}

export function ScriptPanel() {
  const store = useStore()
  const { api, script, layer, change, viewport } = store
  const [saving, setSaving] = useState(false)
  const unready = !script.text.value || !viewport.value || script.awaitsConsent.value
  const locked = !api.loggedIn.value || script.awaitsConsent.value
  return (
    <section class="script">
      <div class="row spread">
        <h2>{script.custom.value ? 'Your script' : (layer.value?.title ?? 'Script')}</h2>
        {script.custom.value && (
          <button type="button" class="link" onClick={() => change({ script: '' })}>
            Reset
          </button>
        )}
        {!locked && <Examples />}
      </div>
      <Editor readOnly={locked} problem={script.trial.value.value?.error} />
      <Status />
      <div class="row">
        <button type="button" class="primary" disabled={unready || locked} onClick={() => setSaving(true)}>
          Save as layer
        </button>
        <Action disabled={unready || locked} run={() => download(store)}>
          GeoTIFF
        </Action>
        <Action disabled={unready} run={() => copy(asCurl(requestOf(store)))}>
          Copy curl
        </Action>
        <Action disabled={unready} run={() => copy(asPython(requestOf(store)))}>
          Copy Python
        </Action>
      </div>
      {saving && <SaveDialog onClose={() => setSaving(false)} />}
    </section>
  )
}
