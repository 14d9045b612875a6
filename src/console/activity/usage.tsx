import { Empty, formatDay, formatNumber, Loaded } from '../controls.js'
import { useResource } from '../resource.js'
import { useStore } from '../store.js'
import type { Account } from '../types.js'

const DAYS = 30
const DAY_MS = 86_400_000
const PERIODS: Record<number, string> = { 1: 'second', 60: 'minute', 3600: 'hour', 86400: 'day' }

type Day = { day: string; requests: number; units: number }

function Limit({ measure, capacity, remaining, periodSeconds: seconds }: Account['limits'][number]) {
  const period =
    seconds && (PERIODS[seconds] ?? (seconds % 86_400 ? `${seconds} s` : `${seconds / 86_400} days`))
  return (
    <label class="limit">
      <span class="row spread">
        <span>{`${measure === 'units' ? 'Processing units' : 'Requests'} ${period ? `per ${period}` : 'in total'}`}</span>
        <span>{`${formatNumber(capacity - remaining, 3)} of ${formatNumber(capacity)} used`}</span>
      </span>
      <progress max={capacity || 1} value={capacity - remaining} />
    </label>
  )
}

export function Usage() {
  const { api } = useStore()
  const days = Array.from({ length: DAYS }, (_, i) =>
    new Date(Date.now() - (DAYS - 1 - i) * DAY_MS).toISOString().slice(0, 10),
  )
  const usage = useResource((signal) =>
    Promise.all([
      api.json<{ data: Day[] }>(`/api/v1/account/usage?from=${days[0]}`, { signal }),
      api.json<Account>('/api/v1/account', { signal }),
    ]),
  )
  return (
    <section>
      <h2>Usage in the last {DAYS} days</h2>
      <Loaded from={usage}>
        {([{ data }, { limits }]) => {
          const total = (measure: 'requests' | 'units') => data.reduce((sum, day) => sum + day[measure], 0)
          const most = Math.max(...data.map(({ units }) => units)) || 1
          return (
            <>
              <div class="row figures">
                <p>
                  <strong>{formatNumber(total('units'), 3)}</strong> processing units
                </p>
                <p>
                  <strong>{formatNumber(total('requests'))}</strong> requests
                </p>
              </div>
              <div class="bars" role="img" aria-label="Processing units by day">
                {days.map((day) => {
                  const units = data.find((one) => one.day === day)?.units ?? 0
                  const title = `${formatDay(day)}: ${formatNumber(units, 3)} units`
                  return (
                    <span
                      key={day}
                      title={title}
                      class={units ? 'used' : ''}
                      style={{ height: `${(100 * units) / most}%` }}
                    />
                  )
                })}
              </div>
              {limits.length === 0 && <Empty>This account has no limits.</Empty>}
              {limits.map((limit) => (
                <Limit key={`${limit.measure} ${limit.periodSeconds}`} {...limit} />
              ))}
            </>
          )
        }}
      </Loaded>
    </section>
  )
}
