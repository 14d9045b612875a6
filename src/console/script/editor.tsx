import type { Completion } from '@codemirror/autocomplete'
import { completeFromList, ifNotIn } from '@codemirror/autocomplete'
import { javascript, javascriptLanguage } from '@codemirror/lang-javascript'
import { HighlightStyle, syntaxHighlighting } from '@codemirror/language'
import { type Diagnostic, lintGutter, setDiagnostics } from '@codemirror/lint'
import { Annotation, Compartment, EditorState, type Text } from '@codemirror/state'
import { tags } from '@lezer/highlight'
import { basicSetup, EditorView } from 'codemirror'
import { useEffect, useRef } from 'preact/hooks'
import { type Store, useStore } from '../store.js'
import type { ScriptError } from '../types.js'

const BUILT_INS =
  `index inverse valueMap valueInterpolate colorMap colorBlend ColorMapVisualizer ColorRampVisualizer
  HighlightCompressVisualizer decodeL8C2Qa`.split(/\s+/)

const COLOURS = HighlightStyle.define([
  { tag: tags.keyword, color: '#c9a2ff' },
  { tag: tags.string, color: '#8fdcae' },
  { tag: [tags.number, tags.bool], color: '#f5b971' },
  { tag: tags.comment, color: '#8793a3' },
  {
    tag: [tags.function(tags.variableName), tags.function(tags.definition(tags.variableName))],
    color: '#7cc4ff',
  },
])

function completionsOf({ shown }: Store): Completion[] {
  const bands = (shown.peek()?.bands ?? []).map(({ name, commonName, aliasOf }) => ({
    label: name,
    detail: aliasOf ?? commonName ?? 'band',
    type: 'property',
    boost: 1,
  }))
  return [
    ...bands,
    { label: 'dataMask', detail: '1 where there is data', type: 'property' },
    ...BUILT_INS.map((label) => ({ label, type: 'function' })),
  ]
}

/** The server reports a position, or the name of an unknown band. */
function diagnosticOf(doc: Text, { message, line, column = 1 }: ScriptError): Diagnostic {
  const band = /Unknown band "([^"]+)"/.exec(message)?.[1]
  const named = band ? doc.toString().indexOf(band) : -1
  const row = doc.line(Math.min(line ?? 1, doc.lines))
  const from = line === undefined && named >= 0 ? named : Math.min(row.from + column - 1, row.to)
  const length = /^([\w$]+|.?)/.exec(doc.sliceString(from, from + 80))?.[0].length ?? 0
  return { from, to: from + length, severity: 'error', message }
}

/** When typing replaces a selection, Chromium adds an inline style, which the Content Security Policy forbids. */
function typeOver({ inputType, data }: InputEvent, view: EditorView): boolean {
  const { from, to } = view.state.selection.main
  if (inputType !== 'insertText' || !data || from === to || view.state.readOnly) return false
  const insert = () => view.state.update(view.state.replaceSelection(data), { userEvent: 'input.type' })
  const handlers = view.state.facet(EditorView.inputHandler)
  if (!handlers.some((handle) => handle(view, from, to, data, insert))) view.dispatch(insert())
  return true
}

export function Editor({ readOnly, problem }: { readOnly: boolean; problem: ScriptError | undefined }) {
  const store = useStore()
  const parent = useRef<HTMLDivElement>(null)
  const editor = useRef<EditorView>(null)
  const { current: lock } = useRef(new Compartment())

  useEffect(() => {
    const fromStore = Annotation.define<true>()
    const view = new EditorView({
      parent: parent.current as HTMLElement,
      doc: store.script.text.peek(),
      extensions: [
        basicSetup,
        javascript(),
        lintGutter(),
        lock.of([]),
        syntaxHighlighting(COLOURS),
        javascriptLanguage.data.of({
          autocomplete: ifNotIn(['LineComment', 'BlockComment'], (context) =>
            completeFromList(completionsOf(store))(context),
          ),
        }),
        EditorView.lineWrapping,
        EditorView.domEventHandlers({ beforeinput: typeOver }),
        EditorView.darkTheme.of(true),
        EditorView.cspNonce.of(store.settings.nonce),
        EditorView.contentAttributes.of({ 'aria-label': 'Evalscript' }),
        EditorView.updateListener.of(({ docChanged, transactions, state }) => {
          if (!docChanged || transactions.some((one) => one.annotation(fromStore))) return
          // An empty script would select the layer's own script, and put it back in the editor.
          store.script.adopt(state.doc.toString() || '\n')
        }),
      ],
    })
    editor.current = view
    // Subscribe directly, because a render may be one keystroke late and would undo that keystroke.
    const stop = store.script.text.subscribe((text) => {
      if (view.state.doc.toString().trim() === text.trim()) return
      view.dispatch({
        changes: { from: 0, to: view.state.doc.length, insert: text },
        annotations: fromStore.of(true),
      })
    })
    return () => {
      stop()
      view.destroy()
    }
  }, [store, lock])

  useEffect(() => {
    editor.current?.dispatch({ effects: lock.reconfigure(EditorState.readOnly.of(readOnly)) })
  }, [readOnly, lock])

  useEffect(() => {
    const view = editor.current
    view?.dispatch(setDiagnostics(view.state, problem ? [diagnosticOf(view.state.doc, problem)] : []))
  }, [problem])

  return <div class="editor" ref={parent} />
}
