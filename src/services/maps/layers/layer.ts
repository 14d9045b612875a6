import type { Caller } from '../../../platform/http/index.js'
import type { Collection } from '../../catalog/index.js'
import type { Selection } from './schemas.js'

/** A layer that an account saved, or a default layer made from a collection's bands. */
export interface MapLayer {
  id: string
  title: string
  description: string
  collection: Collection
  /** Who saved it. Absent for a default layer. */
  owner?: Caller
  public: boolean
  /** Set where the viewer may see its images but not its collection. */
  privateCollection?: boolean
  selection: Selection
  script(): Promise<string>
}
