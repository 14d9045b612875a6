import { type Mission, parseAliases } from './mission.js'

/** The land bands. They are not in order of wavelength, so Sentinel-2's numbers would find the wrong ones. */
const ALIASES = parseAliases(
  ...['red', 'nir08 nir', 'blue', 'green', 'swir12', 'swir16', 'swir22'].map(
    (names, i) => `B0${i + 1} sur_refl_b0${i + 1} Nadir_Reflectance_Band${i + 1} ${names}`,
  ),
)

export const modis: Mission = {
  matches: ({ properties }) => /modis/i.test(String(properties.instruments)),
  aliases: () => ALIASES,
}
