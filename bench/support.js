// What the benchmarks share. CPU time and memory are read from /proc, so they need Linux.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { logIn } from '../test/support/client.js'
import {
  ADMIN,
  createDatabase,
  POSTGRES_URL,
  startSwath,
  temporaryFolder,
} from '../test/support/processes.js'

/** Calls `use` with a server on an empty PostgreSQL database, and a way to add workers to it. */
export async function withSwath(args, use) {
  if (!POSTGRES_URL) throw new Error('Set SWATH_TEST_DATABASE_URL to a PostgreSQL server with PostGIS.')
  const database = await createDatabase()
  const common = ['--data', temporaryFolder(), '--database-url', database.url]
  const started = []
  const start = async (command) => started[started.push(await startSwath([...command, ...common])) - 1]
  try {
    const server = await start(['serve', '--port', '0', ...args])
    const worker = (flags = []) => start(['worker', ...flags])
    return await use({ ...server, admin: await logIn(server.url, ADMIN), databaseUrl: database.url, worker })
  } finally {
    await Promise.all(started.map((running) => running.stop()))
    await database.drop()
  }
}

function read(path) {
  try {
    return readFileSync(path, 'utf8')
  } catch {
    return ''
  }
}

const threadsOf = (pid) =>
  existsSync(`/proc/${pid}`) ? readdirSync(`/proc/${pid}/task`).map((id) => `/proc/${pid}/task/${id}`) : []

/** A process and all below it, such as a server's sandboxes. */
function familyOf(pid) {
  const children = threadsOf(pid).flatMap((thread) => read(`${thread}/children`).split(' ').filter(Boolean))
  return [pid, ...children.flatMap(familyOf)]
}

/** The processes that serve a database of a PostgreSQL on this machine. */
export function backendsOf(databaseUrl) {
  const name = new URL(databaseUrl).pathname.slice(1)
  const serves = (pid) =>
    /^postgres:/.test(read(`/proc/${pid}/cmdline`)) && read(`/proc/${pid}/cmdline`).includes(name)
  return readdirSync('/proc').filter((pid) => /^\d+$/.test(pid) && serves(pid))
}

export const sum = (values) => values.reduce((total, value) => total + value, 0)

/** CPU milliseconds so far of these processes and all below them, in steps of 10. */
export function cpuMs(...pids) {
  const ticks = (pid) =>
    sum((read(`/proc/${pid}/stat`).split(') ')[1] ?? '').split(' ').slice(11, 15).map(Number))
  return 10 * sum(pids.flatMap(familyOf).map(ticks))
}

export function residentMb(...pids) {
  const kilobytes = (pid) => Number(/VmRSS:\s+(\d+)/.exec(read(`/proc/${pid}/status`))?.[1] ?? 0)
  return sum(pids.flatMap(familyOf).map(kilobytes)) / 1024
}

/** Runs `work`, and gives its result with what it cost these processes. */
export async function measure(pids, work) {
  const [startMb, startCpu, start] = [residentMb(...pids), cpuMs(...pids), performance.now()]
  let peakMb = startMb
  const sampler = setInterval(() => {
    peakMb = Math.max(peakMb, residentMb(...pids))
  }, 50)
  try {
    const result = await work()
    return { result, ms: performance.now() - start, cpuMs: cpuMs(...pids) - startCpu, startMb, peakMb }
  } finally {
    clearInterval(sampler)
  }
}

export function quantile(values, q) {
  return values.toSorted((a, b) => a - b)[Math.min(Math.floor(q * values.length), values.length - 1)]
}

export const median = (values) => quantile(values, 0.5)

/** Three significant digits. */
export const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en')

/** The median, with the least and the greatest. */
export const spread = (values) =>
  `${figure(median(values))} (${figure(Math.min(...values))}–${figure(Math.max(...values))})`

/** Prints objects as a Markdown table. */
export function printTable(rows) {
  const line = (cells) =>
    `| ${cells.map((cell) => (typeof cell === 'number' ? figure(cell) : cell)).join(' | ')} |`
  const columns = Object.keys(rows[0])
  const body = rows.map((row) => line(columns.map((column) => row[column] ?? '')))
  console.log([line(columns), `|${'---|'.repeat(columns.length)}`, ...body, ''].join('\n'))
}

/** The reply, if it is a success. */
export function ok(reply) {
  if (reply.status >= 300) throw new Error(`${reply.status}: ${reply.text}`)
  return reply
}
