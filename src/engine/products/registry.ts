import { elevation } from './elevation.js'
import { landsat } from './landsat.js'
import type { Mission, Product } from './mission.js'
import { modis } from './modis.js'
import { olci } from './olci.js'
import { sentinel2 } from './sentinel2.js'

const MISSIONS = [elevation, landsat, sentinel2, olci, modis]

/** Most evalscripts were written for Sentinel-2, so its band numbers also work for unknown missions. */
const GENERIC: Mission = { matches: () => true, aliases: sentinel2.aliases }

export const missionOf = (product: Product): Mission =>
  MISSIONS.find((mission) => mission.matches(product)) ?? GENERIC
