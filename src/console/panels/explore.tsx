import { Empty } from '../controls.js'
import { useStore } from '../store.js'
import type { Selection } from '../view.js'
import { Scenes } from './scenes.js'

function LayerChoice() {
  const { shown, layer, script, change } = useStore()
  const layers = shown.value?.layers ?? []
  if (layers.length === 0) return <Empty>No scene of this collection has a raster asset to draw.</Empty>
  return (
    <div class="row chips">
      {layers.map(({ id, title }) => (
        <button
          type="button"
          key={id}
          aria-pressed={!script.custom.value && id === layer.value?.id}
          onClick={() => change({ layer: id, script: '' })}
        >
          {title}
        </button>
      ))}
      {script.custom.value && (
        <button type="button" aria-pressed onClick={() => change({ tab: 'Script' })}>
          Your script
        </button>
      )}
    </div>
  )
}

function Filters() {
  const { selection, change } = useStore()
  // The input is uncontrolled while the user types, because the page may render again at any time.
  const field = (name: keyof Selection) => ({
    ref(input: HTMLInputElement | null) {
      if (input && input !== document.activeElement) input.value = selection.peek()[name]
    },
    onChange({ currentTarget: input }: { currentTarget: HTMLInputElement }) {
      if (input.checkValidity()) change({ [name]: input.value.trim(), item: '' })
    },
  })
  const clear = () => change({ from: '', to: '', cloud: '', filter: '', item: '' })
  return (
    <section>
      <div class="row spread">
        <h2>Filters</h2>
        {Object.values(selection.value).some(Boolean) && (
          <button type="button" class="link" onClick={clear}>
            Clear
          </button>
        )}
      </div>
      <div class="filters">
        <label>
          From <input type="date" min="1900-01-01" max="9999-12-31" {...field('from')} />
        </label>
        <label>
          To <input type="date" min="1900-01-01" max="9999-12-31" {...field('to')} />
        </label>
        <label>
          Max cloud % <input type="number" min={0} max={100} placeholder="100" {...field('cloud')} />
        </label>
        <label class="wide">
          CQL2
          <input
            class="code"
            spellcheck={false}
            placeholder="platform = 'sentinel-2a'"
            {...field('filter')}
          />
        </label>
      </div>
    </section>
  )
}

export function ExplorePanel() {
  const { collections, collectionId } = useStore()
  const { description } = collections.value.value?.find(({ id }) => id === collectionId.value) ?? {}
  return (
    <>
      <section>
        {description && description !== collectionId.value && <p class="description">{description}</p>}
        <LayerChoice />
      </section>
      <Filters />
      <Scenes />
    </>
  )
}
