import { useEffect } from 'preact/hooks'
import { path } from '../api.js'
import { Empty, formatDay, Loaded } from '../controls.js'
import { useResource } from '../resource.js'
import { useStore } from '../store.js'
import type { Scene } from '../types.js'

/** Always our own rendering, because an item's own thumbnail may be on any host. */
function Thumbnail({ collection, id }: { collection: string; id: string }) {
  const { api } = useStore()
  const { value: source, error } = useResource((signal) =>
    api.blob(path`/ogc/thumbnails/${collection}/${id}?size=128`, { signal }).then(URL.createObjectURL),
  )
  useEffect(() => () => void (source && URL.revokeObjectURL(source)), [source])
  return (
    <span class="thumbnail" title={error}>
      {source && <img src={source} alt="" />}
      {error && 'No preview'}
    </span>
  )
}

function SceneRow({ collection, scene: { id, bbox, properties } }: { collection: string; scene: Scene }) {
  const { selection, change, hovered, destination } = useStore()
  const chosen = selection.value.item === id
  const time = properties.datetime ?? properties.start_datetime
  const cloud = properties['eo:cloud_cover']
  const enter = () => (hovered.value = id)
  const leave = () => (hovered.value = undefined)
  function toggle() {
    change({ item: chosen ? '' : id })
    if (!chosen && bbox) destination.value = [...bbox]
  }
  return (
    <li>
      <button
        type="button"
        class="scene"
        aria-pressed={chosen}
        onClick={toggle}
        {...{ onPointerEnter: enter, onFocus: enter, onPointerLeave: leave, onBlur: leave }}
      >
        <Thumbnail collection={collection} id={id} />
        <span class="lines">
          <strong>{time ? formatDay(time) : 'Undated'}</strong>
          <small title={id}>{id}</small>
        </span>
        {typeof cloud === 'number' && <small class="nowrap">{Math.round(cloud)}% cloud</small>}
      </button>
    </li>
  )
}

export function Scenes() {
  const { scenes, moreScenes, shown, destination } = useStore()
  const { value: page, loading } = scenes.value
  return (
    <section>
      <div class="row spread">
        <h2 class={loading && page ? 'busy' : ''}>
          Scenes in view{' '}
          {page && <span class="count">{`${page.features.length}${page.more ? '+' : ''}`}</span>}
        </h2>
        <button type="button" class="link" onClick={() => (destination.value = shown.value?.bbox.slice())}>
          Zoom to all
        </button>
      </div>
      <Loaded from={scenes.value}>
        {({ collection, features, more }) => (
          <>
            {features.length === 0 && (
              <Empty>No scene matches here. Move the map, or loosen the filters.</Empty>
            )}
            <ul class="scenes">
              {features.map((scene) => (
                <SceneRow key={`${collection}/${scene.id}`} collection={collection} scene={scene} />
              ))}
            </ul>
            {more && (
              <button type="button" onClick={moreScenes}>
                Show more
              </button>
            )}
          </>
        )}
      </Loaded>
    </section>
  )
}
