// Whether a file is an RGB image, and whether its alpha band is one. What the item says outranks the file's tags.
import type { Raster } from '../raster/raster.js'

/** The last band of two or of four. */
const POSSIBLE_ALPHA = [1, 3]

const COLOUR = /^(r|red|g|green|b|blue)$/i
const ALPHA = /^(a|.*(alpha|mask|opacity|transparen).*)$/i
const NOT_A_COLOUR = /^(nir|swir|lwir|red_?edge|coastal|pan|nd[a-z]{2}|[vh]{2})[\d_]*$/i
const NUMBERED = /^(?:b|band|unused|channel|.*_)0*(\d)$/i

/** What an item says about the colours of one file. */
export interface StatedColours {
  /** `named`: the first three bands are called red, green and blue. `other`: one of them measures something else. */
  kind?: 'visual' | 'named' | 'other' | undefined
  /** Bands that hold measurements, even if the file tags them as alpha. */
  notAlpha?: number[] | undefined
}

interface NamedBand {
  index: number
  name: string
  commonName?: string | undefined
  wavelength?: number | undefined
}

export function statedColours(bands: readonly NamedBand[], visual = false): StatedColours {
  const first = bands.filter(({ index }) => index < 3)
  const isColour = ({ name, commonName = name }: NamedBand) => COLOUR.test(commonName)
  const named = first.length === 3 && first.every(isColour)
  const other = first.some((band) => (band.commonName ? !isColour(band) : NOT_A_COLOUR.test(band.name)))
  const isMeasured = ({ index, name, commonName = name, wavelength }: NamedBand) => {
    // The name B4 says nothing about a fourth band, but B08 does.
    const onlyNumbered = Number(NUMBERED.exec(commonName)?.[1]) === index + 1 && !wavelength
    return POSSIBLE_ALPHA.includes(index) && !ALPHA.test(commonName) && !onlyNumbered
  }
  return {
    kind: visual ? 'visual' : named ? 'named' : other ? 'other' : undefined,
    notAlpha: bands.filter(isMeasured).map(({ index }) => index),
  }
}

/** A file with further measurements, such as blue, green, red and infrared, counts only if it is tagged as RGB. */
export function isRgb({ kind }: StatedColours, { bands }: Raster): boolean {
  if (bands.length < 3 || kind === 'other') return false
  const onlyColours = bands.length === 3 || (bands.length === 4 && bands[3]!.colour === 'alpha')
  return kind === 'visual' || bands[0]!.colour === 'rgb' || (kind === 'named' && onlyColours)
}
