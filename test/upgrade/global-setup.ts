import { execFileSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { POSTGRES_URL, temporaryFolder } from '../support/processes.js'
import { buildRelease } from './release.js'

export default function setup() {
  if (!POSTGRES_URL) {
    throw new Error(
      'The upgrade test uses both databases. Set SWATH_TEST_DATABASE_URL, or run "source scripts/scratch-postgres.sh".',
    )
  }
  buildRelease()
  execFileSync(process.execPath, ['scripts/build.js'], { stdio: 'inherit' })
  const root = temporaryFolder()
  process.env.SWATH_TEST_TMP = root
  return () => rmSync(root, { recursive: true, force: true })
}
