/** Names that mean something else to a script, or to any object. */
const RESERVED = ['dataMask', '__proto__']

/** A script must be able to write `sample.NAME`. */
export const isBandName = (name: string): boolean =>
  /^[\p{ID_Start}$_][\p{ID_Continue}$]{0,127}$/u.test(name) && !RESERVED.includes(name)

/** The nearest band name to the name of a file or array. */
export function toBandName(text: string): string {
  const name = [...text.replace(/[^\p{ID_Continue}$]/gu, '_')].slice(0, 100).join('')
  return isBandName(name) ? name : `B${name}`
}

/** Makes names unique, by adding a number to repeated ones. */
export function uniqueNames(): (name: string) => string {
  const taken = new Map<string, number>()
  return (wanted) => {
    let name = wanted
    let number = taken.get(wanted) ?? 1
    while (taken.has(name)) name = `${wanted}_${++number}`
    taken.set(name, 1).set(wanted, number)
    return name
  }
}
