import { useState } from 'preact/hooks'
import { path } from '../api.js'
import { Action, copy, Empty, FormDialog, formatDay, Loaded, NeedsLogin } from '../controls.js'
import { useResource } from '../resource.js'
import { useStore } from '../store.js'
import type { Layer, Urls } from '../types.js'

interface MapKey {
  id: string
  label: string
  instance: string
  created: string
}

type SavedLayer = Layer & { collection: string }

const URL_NAMES = { xyz: 'XYZ', wmts: 'WMTS', wms: 'WMS', tilejson: 'TileJSON' } as const

const UrlList = ({ urls }: { urls: Urls }) => (
  <div class="urls">
    {Object.entries(URL_NAMES).map(([kind, name]) => (
      <div key={kind} class="row">
        <label>
          {name} <input class="code" readOnly value={urls[kind as keyof Urls]} />
        </label>
        <Action run={() => copy(urls[kind as keyof Urls])}>Copy</Action>
      </div>
    ))}
  </div>
)

/** `instance` is the narrowest scope that a key needs to show this layer. */
function Share({ layer, instance }: { layer: Layer; instance: string }) {
  const { api, revision } = useStore()
  const [keyed, setKeyed] = useState<Urls>()
  async function createKey(): Promise<undefined> {
    const body = { instance, label: instance === layer.id ? layer.title : `All layers of ${instance}` }
    const { urls } = await api.json<{ urls: Urls }>('/api/v1/map-keys', { body })
    const named = (url: string) => url.replace('/default/', path`/${layer.id}/`)
    setKeyed({ ...urls, xyz: named(urls.xyz), tilejson: named(urls.tilejson) })
    revision.value++
  }
  return (
    <section>
      <h2>Open “{layer.title}” in a GIS</h2>
      {layer.public && <UrlList urls={layer.urls} />}
      {keyed && <UrlList urls={keyed} />}
      {keyed && (
        <p class="description">
          These URLs contain a key, and are shown only once. You can revoke the key below.
        </p>
      )}
      {!layer.public && !keyed && (
        <>
          <p class="description">
            This layer is private. A map key in its URL lets QGIS or a web map show it.
          </p>
          <Action class="primary" run={createKey}>
            Create a map key
          </Action>
        </>
      )}
    </section>
  )
}

function SavedLayers({ layers }: { layers: SavedLayer[] }) {
  const { api, revision, change, openCollection, collectionId, layer: current } = useStore()
  const [toDelete, setToDelete] = useState<SavedLayer>()
  function show({ id, collection }: SavedLayer) {
    if (collection !== collectionId.value) openCollection(collection)
    change({ layer: id, script: '' })
  }
  async function remove() {
    await api.fetch(path`/api/v1/layers/${toDelete?.id ?? ''}`, { method: 'DELETE' })
    revision.value++
  }
  if (layers.length === 0) return <Empty>None yet. Save one from the Script tab.</Empty>
  return (
    <>
      <ul class="list">
        {layers.map((layer) => (
          <li key={layer.id} class="row">
            <span class="lines">
              <strong>{layer.title}</strong>
              <small>{`${layer.collection} · ${layer.public ? 'public' : 'private'}`}</small>
            </span>
            <button type="button" aria-pressed={layer.id === current.value?.id} onClick={() => show(layer)}>
              Show
            </button>
            <button type="button" onClick={() => setToDelete(layer)}>
              Delete
            </button>
          </li>
        ))}
      </ul>
      {toDelete && (
        <FormDialog
          title={`Delete “${toDelete.title}”?`}
          verb="Delete"
          submit={remove}
          onClose={() => setToDelete(undefined)}
        >
          <p>Its script is lost, and its URLs and map keys stop working.</p>
        </FormDialog>
      )}
    </>
  )
}

function MapKeys({ keys }: { keys: MapKey[] }) {
  const { api, revision } = useStore()
  async function revoke(id: string) {
    await api.fetch(path`/api/v1/map-keys/${id}`, { method: 'DELETE' })
    revision.value++
    return 'The key is revoked.'
  }
  if (keys.length === 0) return <Empty>None yet. Private layers need one.</Empty>
  return (
    <ul class="list">
      {keys.map(({ id, label, instance, created }) => (
        <li key={id} class="row">
          <span class="lines">
            <strong>{label || instance}</strong>
            <small>Made on {formatDay(created)}</small>
          </span>
          <Action run={() => revoke(id)}>Revoke</Action>
        </li>
      ))}
    </ul>
  )
}

function AccountResources() {
  const { api, revision } = useStore()
  const listOf =
    <T,>(target: string) =>
    (signal: AbortSignal) => {
      revision.value
      return api.json<{ data: T[] }>(target, { signal })
    }
  const layers = useResource(listOf<SavedLayer>('/api/v1/layers'))
  const keys = useResource(listOf<MapKey>('/api/v1/map-keys'))
  return (
    <>
      <section>
        <h2>Saved layers</h2>
        <Loaded from={layers}>{({ data }) => <SavedLayers layers={data} />}</Loaded>
      </section>
      <section>
        <h2>Map keys</h2>
        <Loaded from={keys}>{({ data }) => <MapKeys keys={data} />}</Loaded>
      </section>
    </>
  )
}

export function LayersPanel() {
  const { api, layer, collectionId } = useStore()
  const instance = layer.value?.readyMade ? collectionId.value : layer.value?.id
  return (
    <>
      {layer.value && instance && (
        <Share key={`${instance} ${layer.value.id}`} layer={layer.value} instance={instance} />
      )}
      {api.loggedIn.value ? (
        <AccountResources />
      ) : (
        <section>
          <NeedsLogin to="save layers and make map keys" />
        </section>
      )}
    </>
  )
}
