import { useSignal } from '@preact/signals'
import { useEffect } from 'preact/hooks'
import { GROUPS, isActive, type Job, loadJobs } from '../activity/jobs.js'
import { Usage } from '../activity/usage.js'
import { Empty, formatDay, Loaded, NeedsLogin } from '../controls.js'
import { useResource } from '../resource.js'
import { useStore } from '../store.js'

/** Polling counts against the account's request limit, so a list without active jobs is polled less often. */
const ACTIVE_MS = 3000
const IDLE_MS = 30_000

function toneOf(job: Job): string {
  if (/FAILED/.test(job.status)) return 'bad'
  if (/PARTIAL|STOPPED|CANCEL/.test(job.status)) return 'mixed'
  return /^(DONE|SUCCESS|INGESTED|COMPLETED)$/.test(job.status) ? 'good' : isActive(job) ? 'active' : ''
}

function JobRow({ job }: { job: Job }) {
  const { name, kind, status, created, detail, progress, causes } = job
  return (
    <li>
      <div class="row">
        <span class="lines">
          <strong title={name}>{name}</strong>
          <small>{[kind, formatDay(created), detail].filter(Boolean).join(' · ')}</small>
        </span>
        <span class={`badge ${toneOf(job)}`}>{status.toLowerCase().replaceAll('_', ' ')}</span>
      </div>
      {isActive(job) && progress !== undefined && (
        <progress aria-label={`Progress of ${name}`} value={progress} />
      )}
      {causes.filter(Boolean).map((cause) => (
        <p key={cause} class="problem">
          {cause}
        </p>
      ))}
    </li>
  )
}

function Group({ name }: { name: keyof typeof GROUPS }) {
  const { api } = useStore()
  const round = useSignal(0)
  const jobs = useResource((signal) => {
    round.value
    return loadJobs(api, name, signal)
  })
  useEffect(() => {
    if (jobs.loading) return
    const timer = setTimeout(() => round.value++, jobs.value?.some(isActive) ? ACTIVE_MS : IDLE_MS)
    return () => clearTimeout(timer)
  }, [jobs, round])
  return (
    <section>
      <h2>{name}</h2>
      <Loaded from={jobs}>
        {(list) =>
          list.length === 0 ? (
            <Empty>Nothing yet.</Empty>
          ) : (
            <ul class="list">
              {list.map((job) => (
                <JobRow key={job.id} job={job} />
              ))}
            </ul>
          )
        }
      </Loaded>
    </section>
  )
}

export function ActivityPanel() {
  if (!useStore().api.loggedIn.value) {
    return (
      <section>
        <NeedsLogin to="see your jobs and usage" />
      </section>
    )
  }
  return (
    <>
      <Usage />
      {(Object.keys(GROUPS) as (keyof typeof GROUPS)[]).map((name) => (
        <Group key={name} name={name} />
      ))}
    </>
  )
}
