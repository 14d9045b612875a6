import type { Caller } from '../../platform/http/index.js'
import type { Collection } from '../catalog/index.js'
import type { Selection } from './schemas.js'

/** Something to draw: saved by an account, or ready-made from a collection's bands. */
export interface Layer {
  id: string
  title: string
  description: string
  collection: Collection
  /** Who saved it. Absent for a ready-made layer. */
  owner?: Caller
  public: boolean
  /** Set where the viewer may see its pictures but not its collection. */
  sealed?: boolean
  selection: Selection
  script(): Promise<string>
}
