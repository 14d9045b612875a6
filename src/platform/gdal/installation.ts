// Finds the system's GDAL, and what it needs to run.
import { existsSync } from 'node:fs'
import { mkdtemp, realpath, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { delimiter, dirname, isAbsolute, join } from 'node:path'
import { messageOf } from '../../errors.js'
import type { Jail } from '../sandbox/index.js'
import { type Installation, PROGRAMS, runGdal } from './run.js'

export type Environment = Readonly<Record<string, string | undefined>>

export interface Gdal extends Installation {
  /** Such as 3.6.2. */
  version: string
  drivers: string[]
}

export interface MissingGdal {
  /** Completes "…, but". */
  problem: string
}

const USUAL_FOLDERS = ['/usr/bin', '/usr/local/bin', '/opt/homebrew/bin']
/** Each names folders of GDAL's own files. No other variable is passed on. */
const PATH_VARIABLES = ['GDAL_DATA', 'GDAL_DRIVER_PATH', 'PROJ_DATA', 'PROJ_LIB', 'LD_LIBRARY_PATH']
/** Debian reaches some libraries through /etc/alternatives. */
const SYSTEM_PATHS = ['/etc/alternatives', '/etc/ld.so.cache', '/usr/local/lib', '/usr/share']
const EXTENSION = process.platform === 'win32' ? '.exe' : ''
const PROBE_MS = 60_000

const foldersIn = (list = '') => list.split(delimiter).filter((folder) => isAbsolute(folder))

/** The first GDAL on the PATH. It is tried in the jail, and never used outside a jail that exists. */
export async function findGdal(environment: Environment, jail: Jail): Promise<Gdal | MissingGdal> {
  const folder = (environment.PATH === undefined ? USUAL_FOLDERS : foldersIn(environment.PATH)).find((one) =>
    PROGRAMS.every((name) => existsSync(join(one, name + EXTENSION))),
  )
  if (!folder) return { problem: "GDAL is not on the server's PATH" }
  const programs = dirname(await realpath(join(folder, `gdalinfo${EXTENSION}`)))
  const variables = PATH_VARIABLES.flatMap((name) => (environment[name] ? [[name, environment[name]]] : []))
  // conda's PROJ finds its database only in an activated environment, which a service seldom has.
  const projData = join(programs, '../share/proj')
  if (!environment.PROJ_DATA && !environment.PROJ_LIB && existsSync(join(projData, 'proj.db')))
    variables.push(['PROJ_DATA', projData])
  const installation: Installation = {
    programs,
    jail,
    // The jail has no /proc, from which the loader would learn the folder that conda's libraries are relative to.
    environment: { ...Object.fromEntries(variables), LD_ORIGIN_PATH: programs },
    readable: [
      ...SYSTEM_PATHS,
      ...[programs, ...['lib', 'lib64', 'share'].map((name) => join(programs, '..', name))],
      ...variables.flatMap(([, list]) => foldersIn(list)),
    ],
  }
  const scratch = await mkdtemp(join(tmpdir(), 'swath-gdal-'))
  const ask = (option: string) =>
    runGdal(installation, 'gdalinfo', [option], { folder: scratch, signal: AbortSignal.timeout(PROBE_MS) })
  try {
    const [version, formats] = await Promise.all([ask('--version'), ask('--formats')])
    const drivers = [...formats.matchAll(/^ +(\S+) -/gm)].map(([, name = '']) => name)
    return { ...installation, version: /\d[\d.]*/.exec(version)?.[0] ?? '', drivers }
  } catch (error) {
    return { problem: `the GDAL in ${programs} does not run (${messageOf(error)})` }
  } finally {
    await rm(scratch, { recursive: true, force: true })
  }
}
