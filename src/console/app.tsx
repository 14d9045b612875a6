import { Empty, FormDialog, Loaded, NeedsLogin } from './controls.js'
import { MapView } from './map/map-view.js'
import { ActivityPanel } from './panels/activity.js'
import { ExplorePanel } from './panels/explore.js'
import { LayersPanel } from './panels/layers.js'
import { ScriptPanel } from './panels/script.js'
import { useStore } from './store.js'
import { TABS } from './view.js'

const PANELS = { Explore: ExplorePanel, Script: ScriptPanel, Layers: LayersPanel, Activity: ActivityPanel }

function LoginDialog() {
  const { api, loggingIn } = useStore()
  return (
    <FormDialog
      title="Log in"
      verb="Log in"
      submit={({ id = '', secret = '' }) => api.logIn(id.trim(), secret.trim())}
      onClose={() => (loggingIn.value = false)}
    >
      <p>
        Use an account’s client credentials. <code>swath serve</code> prints where the administrator’s are.
      </p>
      <label>
        Client id <input name="id" required autocomplete="username" />
      </label>
      <label>
        Client secret <input name="secret" type="password" required autocomplete="current-password" />
      </label>
    </FormDialog>
  )
}

function Header() {
  const { api, account, collections, collectionId, openCollection, loggingIn } = useStore()
  const all = collections.value.value ?? []
  function logOut() {
    api.logOut()
    openCollection('')
  }
  return (
    <header>
      <h1>
        <svg viewBox="0 0 24 24" aria-hidden="true">
          <path d="M9 2h6L9 22H3zM17 2h4l-6 20h-4z" />
        </svg>
        Swath
      </h1>
      {all.length > 0 && (
        <select
          aria-label="Collection"
          value={collectionId.value}
          onChange={(event) => openCollection(event.currentTarget.value)}
        >
          {all.map(({ id, title }) => (
            <option key={id} value={id}>
              {title || id}
            </option>
          ))}
        </select>
      )}
      <span class="row end">
        <a class="optional" href="stac">
          STAC
        </a>
        <a class="optional" href="docs">
          API
        </a>
        {account.value.value && <span class="optional badge">{account.value.value.name}</span>}
        <button type="button" onClick={api.loggedIn.value ? logOut : () => (loggingIn.value = true)}>
          {api.loggedIn.value ? 'Log out' : 'Log in'}
        </button>
      </span>
    </header>
  )
}

function NoCollections() {
  return (
    <section>
      <h2>No imagery yet</h2>
      <Empty>
        Serve a folder of images or Zarr with <code>swath serve FOLDER</code>, add to this server with{' '}
        <code>swath import SOURCE</code>, or try sample data with <code>swath serve --demo</code>.
      </Empty>
      {!useStore().api.loggedIn.value && <NeedsLogin to="see private collections" />}
    </section>
  )
}

function Sidebar() {
  const { view, change, collections, collectionId, offer, shown } = useStore()
  const tab = TABS.find((name) => name === view.value.tab) ?? 'Explore'
  const Panel = PANELS[tab]
  const needsCollection = tab === 'Explore' || tab === 'Script'
  function content() {
    if (!needsCollection || shown.value) return <Panel />
    if (!collectionId.value && collections.value.value) return <NoCollections />
    const { error } = collectionId.value ? offer.value : collections.value
    return (
      <section>
        <Loaded from={error ? { error, loading: false } : { loading: true }}>{() => null}</Loaded>
      </section>
    )
  }
  return (
    <div class="sidebar">
      <nav>
        {TABS.map((name) => (
          <button type="button" key={name} aria-current={name === tab} onClick={() => change({ tab: name })}>
            {name}
          </button>
        ))}
      </nav>
      <div class="panel">{content()}</div>
    </div>
  )
}

export function App() {
  const { notice, loggingIn } = useStore()
  return (
    <>
      <Header />
      <Sidebar />
      <MapView />
      <div role="status">{notice.value && <p class="notice">{notice.value}</p>}</div>
      {loggingIn.value && <LoginDialog />}
    </>
  )
}
