import type { SourceFiles } from '../../catalog/index.js'
import type { Reads } from './reads.js'
import type { Summary } from './summary.js'

/** What the steps of one scan share. */
export interface Scan {
  files: SourceFiles
  summary: Summary
  reads: Reads
}
