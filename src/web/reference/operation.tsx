import type { ComponentChildren, VNode } from 'preact'
import { useEffect, useRef } from 'preact/hooks'
import { Icon } from '../shared/icon.js'
import type { Answer, Content, Operation } from './document.js'
import { Field, Members, Part, Prose, TypeName } from './fields.js'
import { TryIt } from './try-it.js'

const PLACES = { path: 'Path', query: 'Query', header: 'Headers' }

interface EntryProps {
  id: string
  summary: ComponentChildren
  children: ComponentChildren
}

/** Folded until it is clicked, or the address names it. */
export function Entry({ id, summary, children }: EntryProps): VNode {
  const details = useRef<HTMLDetailsElement>(null)
  useEffect(() => {
    const reveal = (): void => {
      if (location.hash !== `#${id}` || !details.current) return
      details.current.open = true
      details.current.scrollIntoView()
    }
    reveal()
    addEventListener('hashchange', reveal)
    return () => removeEventListener('hashchange', reveal)
  }, [id])
  return (
    <details class="entry" id={id} ref={details}>
      <summary>
        {summary}
        <Icon name="down" />
      </summary>
      <div class="inside">{children}</div>
    </details>
  )
}

function Bodies({ content = {}, isRequest }: { content?: Content; isRequest?: boolean }): VNode {
  const bodies = Object.entries(content).map(([type, { schema = {} }]) => (
    <div key={type} class="body">
      <p class="type">
        <code>{type}</code> <TypeName schema={schema} />
      </p>
      <Members schema={schema} isRequest={isRequest} />
    </div>
  ))
  return <>{bodies}</>
}

function AnswerRow({ status, answer }: { status: string; answer: Answer }): VNode {
  return (
    <div class="answer">
      <span class={status === 'default' ? 'badge' : 'badge good'}>
        {status === 'default' ? 'else' : status}
      </span>
      <div>
        <Prose text={answer.description} />
        <Bodies content={answer.content} />
        {answer.headers && (
          <dl>
            {Object.entries(answer.headers).map(([name, { description }]) => (
              <Field key={name} name={name} schema={{ type: 'header' }} description={description} />
            ))}
          </dl>
        )}
      </div>
    </div>
  )
}

export function OperationEntry({ operation }: { operation: Operation }): VNode {
  const { method, path, parameters = [], requestBody, responses } = operation
  const summary = (
    <>
      <span class={`method ${method.toLowerCase()}`}>{method}</span>
      <span class="what">
        <code>{path}</code>
        <span>{operation.summary}</span>
      </span>
    </>
  )
  return (
    <Entry id={operation.operationId} summary={summary}>
      <p class="about">
        <Prose text={operation.description} /> {operation.security?.length === 0 && 'Needs no credential. '}
        <a href={`#${operation.operationId}`}>#{operation.operationId}</a>
      </p>
      {Object.entries(PLACES).map(([place, title]) => {
        const here = parameters.filter((parameter) => parameter.in === place)
        return (
          here.length > 0 && (
            <Part key={place} title={title}>
              <dl>
                {here.map((parameter) => (
                  <Field key={parameter.name} {...parameter} />
                ))}
              </dl>
            </Part>
          )
        )
      })}
      {requestBody && (
        <Part title="Body">
          <Bodies content={requestBody.content} isRequest />
        </Part>
      )}
      <Part title="Answers">
        {Object.entries(responses).map(([status, answer]) => (
          <AnswerRow key={status} status={status} answer={answer} />
        ))}
      </Part>
      <TryIt operation={operation} />
    </Entry>
  )
}
