// What every script finds in its global scope, besides JavaScript's own.
export * from './helpers.js'
export * from './quality.js'
export * from './ramps.js'
export * from './visualizers.js'
