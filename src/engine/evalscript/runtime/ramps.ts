import { normalizeRGB } from './helpers.js'

/** A position and its colour, as `0xRRGGBB` or as three channels from 0 to 1. */
export type Stop = [position: number, color: number | number[]]

export const blueRed: Stop[] = [
  [1.0, 0x000080],
  [0.875, 0x0000ff],
  [0.625, 0x00ffff],
  [0.375, 0xffff00],
  [0.125, 0xff0000],
  [0.0, 0x800000],
]

export const redTemperature: Stop[] = [
  [1.0, 0x000000],
  [0.525, 0xae0000],
  [0.3, 0xff6e00],
  [0.25, 0xff8600],
  [0.0, 0xffffff],
]

export const greenWhite: Stop[] = [
  [1.0, 0x000000],
  [0.6, 0x006600],
  [0.3, 0x80b300],
  [0.0, 0xffffff],
]

export const oceanColor: Stop[] = [
  [0.0, normalizeRGB([147, 0, 108])],
  [0.0471, normalizeRGB([111, 0, 144])],
  [0.098, normalizeRGB([72, 0, 183])],
  [0.149, normalizeRGB([33, 0, 222])],
  [0.2, normalizeRGB([0, 10, 255])],
  [0.2471, normalizeRGB([0, 74, 255])],
  [0.298, normalizeRGB([0, 144, 255])],
  [0.349, normalizeRGB([0, 213, 255])],
  [0.4, normalizeRGB([0, 255, 215])],
  [0.4471, normalizeRGB([0, 255, 119])],
  [0.498, normalizeRGB([0, 255, 15])],
  [0.549, normalizeRGB([96, 255, 0])],
  [0.6, normalizeRGB([200, 255, 0])],
  [0.6471, normalizeRGB([255, 235, 0])],
  [0.698, normalizeRGB([255, 183, 0])],
  [0.749, normalizeRGB([255, 131, 0])],
  [0.8, normalizeRGB([255, 79, 0])],
  [0.8471, normalizeRGB([255, 31, 0])],
  [0.898, normalizeRGB([230, 0, 0])],
  [0.949, normalizeRGB([165, 0, 0])],
  [1.0, normalizeRGB([105, 0, 0])],
]
