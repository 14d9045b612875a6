import { effect, type ReadonlySignal, signal } from '@preact/signals'
import { useEffect, useMemo } from 'preact/hooks'
import { messageOf } from './api.js'

export interface Loadable<T> {
  /** While loading, this is the previous value. */
  value?: T | undefined
  error?: string
  loading: boolean
}

export type Resource<T> = ReadonlySignal<Loadable<T>>

type Loader<T> = (signal: AbortSignal) => Promise<T> | undefined

/** Loads again whenever a signal changes that `load` read before its first `await`. A stale answer is dropped. */
export function resource<T>(load: Loader<T>): Resource<T> & { stop(): void } {
  const state = signal<Loadable<T>>({ loading: true })
  const stop = effect(() => {
    const controller = new AbortController()
    const settle = (result: Loadable<T>) => {
      if (!controller.signal.aborted) state.value = result
    }
    const pending = load(controller.signal)
    settle(pending ? { value: state.peek().value, loading: true } : { loading: false })
    pending?.then(
      (value) => settle({ value, loading: false }),
      (error) => settle({ error: messageOf(error), loading: false }),
    )
    return () => controller.abort()
  })
  return Object.assign(state, { stop })
}

/** A resource that lives as long as its component. */
export function useResource<T>(load: Loader<T>): Loadable<T> {
  const state = useMemo(() => resource(load), [])
  useEffect(() => state.stop, [state])
  return state.value
}

/** Waits for typing or panning to pause. Never resolves once aborted. */
export const pause = (ms: number, signal: AbortSignal): Promise<void> =>
  new Promise((resolve) => setTimeout(() => signal.aborted || resolve(), ms))
