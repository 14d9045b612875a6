import 'ol/ol.css'
import './styles/base.css'
import './styles/panels.css'
import './styles/stage.css'
import { render } from 'preact'
import { Api, messageOf } from './api.js'
import { App } from './app.js'
import { createStore, StoreContext } from './store.js'

const settings = document.querySelector<HTMLMetaElement>('meta[name=settings]')?.content ?? '{}'
const api = new Api()

// The code is in the URL fragment, which servers and proxies do not log.
const code = new URLSearchParams(location.hash.slice(1)).get('login')
const loginError = code ? await api.redeem(code).catch(messageOf) : undefined

const store = createStore(api, JSON.parse(decodeURIComponent(settings)))
if (loginError && !api.loggedIn.value) store.notice.value = loginError
if (store.script.awaitsConsent.value) store.change({ tab: 'Script' })

// This event fires only when the user pastes another link.
addEventListener('hashchange', () => location.reload())

render(
  <StoreContext.Provider value={store}>
    <App />
  </StoreContext.Provider>,
  document.body,
)
