import { fromExtent } from 'ol/geom/Polygon.js'
import { useEffect, useRef } from 'preact/hooks'
import { formatDay, Problem } from '../controls.js'
import { useStore } from '../store.js'
import { createMap } from './map.js'
import { PixelCard } from './pixel.js'
import { SeriesCard } from './series.js'

/** Steps through the days that have a scene. */
function DayStepper({ days }: { days: string[] }) {
  const { selection, change } = useStore()
  const { from, to, item } = selection.value
  const single = from !== '' && from === to
  const show = (day = '') => change({ from: day, to: day, item: '' })
  const earlier = single ? days.findLast((day) => day < from) : days.at(-2)
  const later = single ? days.find((day) => day > from) : undefined
  const other = item ? 'One scene' : from || to ? 'Your dates' : undefined
  return (
    <div class="stepper">
      <button type="button" aria-label="Earlier day" disabled={!earlier} onClick={() => show(earlier)}>
        ‹
      </button>
      <select
        aria-label="Day"
        value={single && !item && days.includes(from) ? from : (other ?? '')}
        onChange={(event) => show(event.currentTarget.value)}
      >
        {other && <option hidden>{other}</option>}
        <option value="">Latest on top</option>
        {days.toReversed().map((day) => (
          <option key={day} value={day}>
            {formatDay(day)}
          </option>
        ))}
      </select>
      <button type="button" aria-label="Later day" disabled={!later} onClick={() => show(later)}>
        ›
      </button>
    </div>
  )
}

function DrawTool() {
  const { drawing, area, viewport } = useStore()
  function takeView() {
    const coordinates = fromExtent(viewport.value?.bbox ?? [0, 0, 0, 0]).getCoordinates()
    area.value = { type: 'Polygon', coordinates }
    drawing.value = false
  }
  return (
    <>
      <button type="button" aria-pressed={drawing.value} onClick={() => (drawing.value = !drawing.value)}>
        Chart an area
      </button>
      {drawing.value && (
        <p class="hint">
          Click its corners, and the first again to finish. Or{' '}
          <button type="button" class="link" onClick={takeView}>
            use the whole view
          </button>
          .
        </p>
      )}
    </>
  )
}

/** The map and its overlaid controls. */
export function MapView() {
  const store = useStore()
  const { shown, point, area, tiles, drawing, settings } = store
  const target = useRef<HTMLDivElement>(null)
  useEffect(() => createMap(target.current as HTMLElement, store), [store])
  const offer = shown.value
  return (
    <main class="stage" aria-busy={tiles.value.loading}>
      <div
        ref={target}
        class={drawing.value ? 'map drawing' : 'map'}
        role="application"
        aria-label="Map. Arrow keys move it, plus and minus zoom, and Enter reads the pixel at its centre."
        // biome-ignore lint/a11y/noNoninteractiveTabindex: OpenLayers takes keys from the focused map.
        tabIndex={0}
      />
      <div class="tools row">
        {offer && offer.days.length > 1 && <DayStepper days={offer.days} />}
        {offer && offer.bands.length > 0 && <DrawTool />}
        {tiles.value.error && <Problem>{tiles.value.error}</Problem>}
      </div>
      {offer && point.value && <PixelCard />}
      {offer && area.value && <SeriesCard key={offer.collection} offer={offer} />}
      <small class="credit">{settings.credit ?? 'Outlines: Natural Earth'}</small>
    </main>
  )
}
