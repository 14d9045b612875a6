import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'

/** How a sandbox process is isolated. This is plain data, so it can be passed to a thread. */
export type Jail =
  | { level: 'bubblewrap'; bwrap: string }
  /** Only Node's permission model, which is not a security boundary. */
  | { level: 'process'; reason: string }

const BWRAP_PATHS = [
  '/usr/bin/bwrap',
  '/usr/local/bin/bwrap',
  '/bin/bwrap',
  '/run/current-system/sw/bin/bwrap',
]
const LIBRARY_PATHS = ['/lib', '/lib64', '/usr/lib', '/usr/lib64', '/usr/share/nodejs', '/nix/store']

/** The descriptor on which bubblewrap reports the id of the process inside it. */
export const INFO_FD = 3

interface JailPaths {
  readable: readonly string[]
  /** The folder in which the program starts. */
  writable?: string
}

const NODE: JailPaths = { readable: [process.execPath, join(dirname(process.execPath), '../lib')] }

/** No network, no other processes, and no files but these and the system's libraries. */
export function bubblewrapArguments({ readable, writable }: JailPaths = NODE): string[] {
  return [
    ...['--unshare-all', '--as-pid-1', '--die-with-parent', '--new-session', '--cap-drop', 'ALL'],
    ...[...readable, ...LIBRARY_PATHS].flatMap((path) => ['--ro-bind-try', path, path]),
    ...(writable ? ['--bind', writable, writable] : []),
    ...['--remount-ro', '/', '--chdir', writable ?? '/'],
  ]
}

/** The command line that runs Node in a jail. */
export function jailed(jail: Jail, nodeArguments: string[]): [command: string, args: string[]] {
  if (jail.level === 'process') return [process.execPath, nodeArguments]
  const options = [...bubblewrapArguments(), '--info-fd', `${INFO_FD}`]
  return [jail.bwrap, [...options, process.execPath, ...nodeArguments]]
}

/** Finds the strongest jail that works here by trying it, because containers often forbid the required namespaces. */
export async function detectJail(path?: string): Promise<Jail> {
  if (process.platform !== 'linux') return { level: 'process', reason: 'bubblewrap needs Linux' }
  const bwrap = (path ? [path] : BWRAP_PATHS).find(existsSync)
  if (!bwrap) return { level: 'process', reason: `bubblewrap is not installed${path ? ` at ${path}` : ''}` }
  try {
    const command = [...bubblewrapArguments(), process.execPath, '--eval', '0']
    await promisify(execFile)(bwrap, command, { env: {}, timeout: 30_000 })
    return { level: 'bubblewrap', bwrap }
  } catch (error) {
    const [firstLine] = String((error as { stderr?: string }).stderr).split('\n')
    return { level: 'process', reason: `bubblewrap does not work here (${firstLine})` }
  }
}

export function describeJail(jail: Jail): string {
  return jail.level === 'bubblewrap'
    ? 'Evalscripts run under bubblewrap, with no network and no files.'
    : `Evalscripts run in a separate process but without a jail, because ${jail.reason}. Give accounts only to people you trust.`
}
