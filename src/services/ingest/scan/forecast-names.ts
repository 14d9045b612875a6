// Forecasts' paths give the hour of the run and the step. Without those, the files of one model have one name.
import { cleanSeparators, dayIn } from './dates.js'

const TIMES = [
  // NCEP: gfs.t00z.pgrb2.0p25.f003, hrrr.t00z.wrfsfcf01 and nam.t00z.awphys03.tm00
  /(?<=\.)t\d\dz(?=\.)|(?<=\.t\d\dz\..*)(f\d{2,3}(?!\d)|anl$|(\d\d)?\.tm\d\d)|(?<=\.)f\d{3}(?!\d)/g,
  // ECMWF: 20240131000000-24h-oper-fc
  /(?<=^\d{14})-\d{1,4}h(?=-)/g,
  // DWD and NCEI: icon_2024013100_003_T_2M and gfs_4_20240131_0000_003
  /(?<=(?:19|20)\d{8}|(?:19|20)\d{6}_\d{4})_\d{3}(?!\d)/g,
  // Canada: _P003 and _PT003H
  /_PT?\d{3}H?$/g,
]

/** `names` are the file's, then those of its folders from the inside out. */
export function withoutForecastTimes([own = '', ...folders]: readonly string[]): string[] {
  const stem = own.replace(/\.(gri?b[12]|gb2|hdf4|h4|he[24])$/i, '')
  const name = cleanSeparators(TIMES.reduce((rest, pattern) => rest.replace(pattern, ''), stem))
  // As in gfs.20240131/06/atmos.
  const isRun = (folder: string, i: number) => /^[012]\dz?$/.test(folder) && dayIn(folders[i + 1] ?? '')
  return [name, ...folders.filter((folder, i) => !isRun(folder, i))]
}
