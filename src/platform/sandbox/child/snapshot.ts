/** Built-ins that cannot be reached through properties of the global object. */
export const HIDDEN_BUILT_INS = `[
  [].values(), new Map().values(), new Set().values(), ''[Symbol.iterator](), ''.matchAll(/(?:)/g),
  function* () {}, async function () {}, async function* () {},
].map(Object.getPrototypeOf)`

interface State {
  object: object
  prototype: object | null
  extensible: boolean
  keys: PropertyKey[]
  properties: PropertyDescriptor[]
}

/**
 * Records every object that can be reached from the roots, and returns a function that checks that none has
 * changed. It reads only property descriptors, so it never runs a script's code.
 */
export function snapshot(roots: object[]): () => boolean {
  const states: State[] = []
  const found = new Set(roots)
  for (const object of found) {
    const keys = Reflect.ownKeys(object)
    const properties = keys.map((key) => Reflect.getOwnPropertyDescriptor(object, key) ?? {})
    const prototype = Reflect.getPrototypeOf(object)
    // Most of these objects are methods. Scripts do not extend them, and frozen ones need no checking.
    if (typeof object === 'function' && keys.every((key) => key === 'name' || key === 'length'))
      Object.freeze(object)
    else states.push({ object, prototype, extensible: Reflect.isExtensible(object), keys, properties })
    if (prototype) found.add(prototype)
    for (const { value, get, set } of properties) {
      for (const next of [value, get, set]) if (Object(next) === next) found.add(next)
    }
  }
  return () => states.every(isUnchanged)
}

function isUnchanged({ object, prototype, extensible, keys, properties }: State): boolean {
  if (Reflect.getPrototypeOf(object) !== prototype || Reflect.isExtensible(object) !== extensible)
    return false
  if (Reflect.ownKeys(object).length !== keys.length) return false
  return properties.every((before, i) => {
    const now = Reflect.getOwnPropertyDescriptor(object, keys[i] as PropertyKey)
    return (
      now !== undefined &&
      Object.is(now.value, before.value) &&
      now.get === before.get &&
      now.set === before.set &&
      now.writable === before.writable &&
      now.enumerable === before.enumerable &&
      now.configurable === before.configurable
    )
  })
}
