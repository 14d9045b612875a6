// Small components that several views share.
import type { ComponentChildren } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { messageOf } from './api.js'
import type { Loadable } from './resource.js'
import { useStore } from './store.js'

type Parent = { children: ComponentChildren }

export const formatNumber = (value: number, digits = 4): string =>
  value.toLocaleString(
    'en',
    Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits },
  )

export const formatDay = (time: string): string =>
  new Date(time).toLocaleDateString('en-GB', {
    day: 'numeric',
    month: 'short',
    year: 'numeric',
    timeZone: 'UTC',
  })

export const Problem = ({ children }: Parent) => (
  <p class="problem" role="alert">
    {children}
  </p>
)

export const Empty = ({ children }: Parent) => <p class="empty">{children}</p>

/** Shows the value when it is available, and a loading or error message until then. */
export function Loaded<T>({ from, children }: { from: Loadable<T>; children(value: T): ComponentChildren }) {
  if (from.error) return <Problem>{from.error}</Problem>
  if (from.value !== undefined) return <>{children(from.value)}</>
  return from.loading ? (
    <p class="empty busy" role="status">
      Loading…
    </p>
  ) : null
}

export function NeedsLogin({ to }: { to: string }) {
  const { loggingIn } = useStore()
  return (
    <Empty>
      <button type="button" class="link" onClick={() => (loggingIn.value = true)}>
        Log in
      </button>{' '}
      to {to}.
    </Empty>
  )
}

/** A button for an action that may be slow or fail. Its result or error is announced to screen readers. */
export function Action(
  props: Parent & { run(): Promise<string | undefined>; class?: string; disabled?: boolean },
) {
  const { notice } = useStore()
  const [busy, setBusy] = useState(false)
  async function click() {
    if (busy) return
    setBusy(true)
    notice.value = await props.run().catch(messageOf)
    setBusy(false)
  }
  return (
    <button type="button" class={props.class} aria-busy={busy} disabled={props.disabled} onClick={click}>
      {props.children}
    </button>
  )
}

export async function copy(text: string): Promise<string> {
  if (!navigator.clipboard) throw new Error('The browser allows copying only over HTTPS or on this machine.')
  await navigator.clipboard.writeText(text)
  return 'Copied.'
}

export function Close({ onClick }: { onClick(): void }) {
  return (
    <button type="button" class="close" aria-label="Close" onClick={onClick}>
      ×
    </button>
  )
}

interface FormDialogProps extends Parent {
  title: string
  verb: string
  submit(fields: Record<string, string | undefined>): Promise<void>
  onClose(): void
}

export function FormDialog({ title, verb, submit, onClose, children }: FormDialogProps) {
  const dialog = useRef<HTMLDialogElement>(null)
  const [error, setError] = useState<string>()
  const [busy, setBusy] = useState(false)
  const close = () => dialog.current?.close()
  useEffect(() => dialog.current?.showModal(), [])

  async function onSubmit(event: SubmitEvent) {
    event.preventDefault()
    if (busy) return
    setBusy(true)
    const fields = Object.fromEntries(new FormData(event.target as HTMLFormElement)) as Record<string, string>
    await submit(fields).then(close, (failure) => setError(messageOf(failure)))
    setBusy(false)
  }
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <form onSubmit={onSubmit}>
        <h2>{title}</h2>
        {children}
        {error && <Problem>{error}</Problem>}
        <div class="row end">
          <button type="button" onClick={close}>
            Cancel
          </button>
          <button type="submit" class="primary" aria-busy={busy}>
            {verb}
          </button>
        </div>
      </form>
    </dialog>
  )
}
