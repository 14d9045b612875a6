// Runs one of GDAL's programs on files that users supplied.
import { type ChildProcess, execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { setPriority } from 'node:os'
import { join } from 'node:path'
import { unavailable } from '../../errors.js'
import { bubblewrapArguments, type Jail } from '../sandbox/index.js'

export const PROGRAMS = ['gdalinfo', 'gdal_translate', 'gdaladdo'] as const
export type Program = (typeof PROGRAMS)[number]

export interface Installation {
  /** The folder of its programs. */
  programs: string
  environment: Record<string, string>
  /** What it needs to see in the jail, besides the system's libraries. */
  readable: string[]
  jail: Jail
}

/** GDAL rejected its input, or crashed on it. Trying again will not help. */
export class GdalFailure extends Error {}

const MAX_OUTPUT_BYTES = 64 * 2 ** 20
const PRLIMIT = '/usr/bin/prlimit'
const LIMITS = [`--data=${4 * 2 ** 30}`, `--fsize=${16 * 2 ** 30}`, '--core=0']
const LOW_PRIORITY = 15
const SETTINGS = {
  GDAL_CACHEMAX: '256',
  GDAL_DISABLE_READDIR_ON_OPEN: 'TRUE',
  GDAL_PAM_ENABLED: 'NO',
  // By default GDAL turns kelvins into degrees Celsius.
  GRIB_NORMALIZE_UNITS: 'NO',
  OPENBLAS_NUM_THREADS: '1',
  PROJ_NETWORK: 'OFF',
}
/** Something else ended the process. bubblewrap reports that as 128 plus the signal's number. */
const INTERRUPTIONS: unknown[] = ['SIGINT', 'SIGKILL', 'SIGTERM', 130, 137, 143]
/** These say nothing about the file. */
const MACHINE_FAULTS = /No space left|disk space|quota exceeded|proj\.db|Open of .*proj failed/i

const running = new Set<ChildProcess>()
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL')
})

function commandOf({ programs, jail, readable }: Installation, program: Program, folder: string): string[] {
  const limited = existsSync(PRLIMIT) ? [PRLIMIT, ...LIMITS] : []
  const jailed =
    jail.level === 'bubblewrap' ? [jail.bwrap, ...bubblewrapArguments({ readable, writable: folder })] : []
  return [...limited, ...jailed, join(programs, program)]
}

/** Returns the standard output. The program starts in `folder`, and in the jail can write nowhere else. */
export function runGdal(
  installation: Installation,
  program: Program,
  args: readonly string[],
  { folder, signal }: { folder: string; signal: AbortSignal },
): Promise<string> {
  signal.throwIfAborted()
  const [command = '', ...before] = commandOf(installation, program, folder)
  const env = { ...installation.environment, ...SETTINGS, CPL_TMPDIR: folder, HOME: folder }
  const options = { cwd: folder, env, maxBuffer: MAX_OUTPUT_BYTES, killSignal: 'SIGKILL' } as const
  return new Promise((resolve, reject) => {
    const child = execFile(command, [...before, ...args], options, (error, stdout, stderr) => {
      running.delete(child)
      signal.removeEventListener('abort', stop)
      if (signal.aborted) reject(signal.reason)
      else if (error) reject(failureOf(error.signal ?? error.code, stderr))
      else resolve(stdout)
    })
    const stop = () => child.kill('SIGKILL')
    signal.addEventListener('abort', stop)
    running.add(child)
    try {
      if (child.pid) setPriority(child.pid, LOW_PRIORITY)
    } catch {
      // It has ended already, or the server's own priority is lower.
    }
  })
}

function failureOf(end: unknown, stderr: string): Error {
  if (end === 'ERR_CHILD_PROCESS_STDIO_MAXBUFFER')
    return new GdalFailure(`it printed more than ${MAX_OUTPUT_BYTES >> 20} MiB`)
  const said = /^ERROR \d+: (.*)/m.exec(stderr)?.[1] ?? stderr.trim().split('\n')[0]
  const message = said?.slice(0, 300).replace(/\.$/, '') || `it ended with ${end}`
  const didNotStart = /^E[A-Z]+$/.test(String(end)) || /^(bwrap|prlimit):/.test(stderr)
  if (didNotStart || INTERRUPTIONS.includes(end) || MACHINE_FAULTS.test(stderr))
    return unavailable(`GDAL could not finish: ${message}.`)
  return new GdalFailure(message)
}
