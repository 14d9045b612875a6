import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import { formatDay, formatNumber } from '../controls.js'

export interface Sample {
  day: string
  mean: number
  low: number
  high: number
}

const HEIGHT = 170
const MARGIN = { left: 48, right: 40, top: 10, bottom: 26 }
const LABEL_WIDTH = 90

/** Round values that enclose a range. */
function ticksOver(low: number, high: number): number[] {
  const rough = (high - low || Math.abs(high) || 1) / 4
  const power = 10 ** Math.floor(Math.log10(rough))
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10)
  const first = Math.floor(low / step)
  return Array.from({ length: Math.max(Math.ceil(high / step) - first, 1) + 1 }, (_, i) => (first + i) * step)
}

function useWidth() {
  const ref = useRef<HTMLDivElement>(null)
  const [width, setWidth] = useState(600)
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(entry?.contentRect.width ?? 0))
    observer.observe(ref.current as Element)
    return () => observer.disconnect()
  }, [])
  return { ref, width }
}

type ChartProps = { samples: Sample[]; label: string; onPick(day: string): void }

/** The mean through time, within the band from `low` to `high`. */
export function Chart({ samples, label, onPick }: ChartProps) {
  const { ref, width } = useWidth()
  const ticks = ticksOver(
    Math.min(...samples.flatMap(({ low, mean }) => [low, mean])),
    Math.max(...samples.flatMap(({ high, mean }) => [high, mean])),
  )
  const [bottom = 0, top = 1] = [ticks[0], ticks.at(-1)]
  const [start = 0, end = 0] = [samples[0], samples.at(-1)].map((sample) => Date.parse(sample?.day ?? ''))
  const inner = width - MARGIN.left - MARGIN.right
  const x = (day: string) =>
    MARGIN.left + inner * (end > start ? (Date.parse(day) - start) / (end - start) : 0.5)
  const y = (value: number) =>
    MARGIN.top + ((HEIGHT - MARGIN.top - MARGIN.bottom) * (top - value)) / (top - bottom)
  const line = (key: 'mean' | 'low' | 'high') => samples.map((sample) => `${x(sample.day)},${y(sample[key])}`)

  const labelled: string[] = []
  for (const { day } of samples) {
    const last = labelled.at(-1)
    if (!last || x(day) - x(last) >= LABEL_WIDTH) labelled.push(day)
  }
  return (
    <div class="chart" ref={ref}>
      <svg width={width} height={HEIGHT} aria-hidden="true">
        {ticks.map((tick) => (
          <g key={tick}>
            <line x1={MARGIN.left} x2={width - MARGIN.right} y1={y(tick)} y2={y(tick)} />
            <text x={MARGIN.left - 10} y={y(tick) + 4} text-anchor="end">
              {formatNumber(tick)}
            </text>
          </g>
        ))}
        {labelled.map((day) => (
          <text key={day} x={x(day)} y={HEIGHT - 4} text-anchor="middle">
            {formatDay(day)}
          </text>
        ))}
        <polygon points={[...line('low'), ...line('high').reverse()].join(' ')} />
        <polyline points={line('mean').join(' ')} />
      </svg>
      {samples.map(({ day, mean }) => (
        <button
          type="button"
          key={day}
          title={`${formatDay(day)}: ${label} ${formatNumber(mean, 3)}`}
          style={{ left: `${x(day)}px`, top: `${y(mean)}px` }}
          onClick={() => onPick(day)}
        />
      ))}
    </div>
  )
}
